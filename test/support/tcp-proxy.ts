/** Stands between a broker and its scratch PostgreSQL, and fails as a network does. */
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

export class TcpProxy {
  /** While true, nothing passes, not even the closing of a connection. */
  cut = false;
  url = "";
  private cutMarker: string | undefined;
  private marker: string | undefined;
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer((near) => this.join(near));

  private constructor(private readonly target: URL) {}

  static async start(url: string): Promise<TcpProxy> {
    const proxy = new TcpProxy(new URL(url));
    await once(proxy.server.listen(0, "127.0.0.1"), "listening");
    proxy.url = url.replace(`:${proxy.target.port}/`, `:${(proxy.server.address() as AddressInfo).port}/`);
    return proxy;
  }

  /** The next request that holds this text reaches the server, and its connection breaks in place of the reply. */
  loseReplyTo(marker: string): void {
    this.marker = marker;
  }

  /** The network is cut just before the next request that holds this text. */
  cutAt(marker: string): void {
    this.cutMarker = marker;
  }

  close(): void {
    this.server.close();
    for (const socket of this.sockets) socket.destroy();
  }

  private join(near: Socket): void {
    const far = connect(Number(this.target.port), "127.0.0.1");
    let doomed = false;
    near.on("data", (chunk) => {
      if (this.marker && chunk.includes(this.marker)) [doomed, this.marker] = [true, undefined];
      if (this.cutMarker && chunk.includes(this.cutMarker)) this.cut = true;
      if (!this.cut) far.write(chunk);
    });
    far.on("data", (chunk) => {
      if (doomed) near.destroy();
      else if (!this.cut) near.write(chunk);
    });
    for (const [one, other] of [
      [near, far],
      [far, near],
    ]) {
      this.sockets.add(one.setNoDelay());
      one.on("error", () => {}).on("close", () => this.cut || other.end());
    }
  }
}
