/** Loopback servers that stand between the SDK and a broker, or in the broker's place. */
import { EventEmitter, once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { type Frame, FrameDecoder, HANDSHAKE_BYTES } from "../../../../src/wire/frame.js";
import { MAX_FRAME_BYTES } from "../../../../src/wire/limits.js";

export async function listen(serve: (socket: Socket) => void) {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
    serve(socket);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const cut = () => {
    for (const socket of sockets) socket.destroy();
  };
  const close = async () => {
    cut();
    await new Promise((resolve) => server.close(resolve));
  };
  return { addr: `127.0.0.1:${(server.address() as AddressInfo).port}`, cut, close };
}

/** Calls back with each frame that a client sends after its handshake. */
export function readFrames(socket: Socket, onFrame: (frame: Frame) => void) {
  const decoder = new FrameDecoder(MAX_FRAME_BYTES);
  let greeted = false;
  socket.on("data", (chunk) => {
    decoder.push(chunk);
    greeted ||= decoder.take(HANDSHAKE_BYTES) !== undefined;
    for (let frame = greeted && decoder.next(); frame; frame = decoder.next()) onFrame(frame);
  });
}

/** Records what clients send, and can cut connections or hold back the broker's side of them. */
export class TcpProxy extends EventEmitter {
  readonly frames: Frame[] = [];
  /** New connections are closed at once. */
  refusing = false;
  server!: Awaited<ReturnType<typeof listen>>;
  private readonly upstreams = new Map<Socket, Socket>();

  static async start(target: string) {
    const proxy = new TcpProxy();
    proxy.server = await listen((client) => proxy.serve(client, target));
    return proxy;
  }

  /** Until `resume`, the open connections carry nothing from the broker. Emits "held" when it sends something. */
  stall() {
    for (const [upstream, client] of this.upstreams) {
      upstream.unpipe(client);
      upstream.once("readable", () => this.emit("held"));
    }
  }

  resume() {
    for (const [upstream, client] of this.upstreams) upstream.pipe(client);
  }

  /** Cuts the clients off, and leaves the broker's side open until the returned function is called. */
  strand() {
    const stranded = [...this.upstreams];
    this.upstreams.clear();
    for (const [upstream, client] of stranded) {
      client.unpipe(upstream).destroy();
      upstream.unpipe(client);
    }
    return () => {
      for (const [upstream] of stranded) upstream.destroy();
    };
  }

  /** Waits until clients have sent `count` frames with this op. */
  async seen(op: number, count = 1) {
    while (this.frames.filter((frame) => frame.op === op).length < count) await once(this, "frame");
  }

  private serve(client: Socket, target: string) {
    if (this.refusing) {
      client.destroy();
      this.emit("refused");
      return;
    }
    const [host, port] = target.split(":");
    const upstream = connect({ host, port: Number(port), noDelay: true });
    this.upstreams.set(upstream, client);
    upstream.on("error", () => client.destroy());
    client.on("close", () => {
      if (this.upstreams.delete(upstream)) upstream.destroy();
    });
    client.pipe(upstream).pipe(client);
    readFrames(client, (frame) => {
      this.frames.push(frame);
      this.emit("frame");
    });
  }
}
