import { createServer, type Server } from "node:http";
import type { Socket } from "node:net";
import type { Dialect } from "../../wire/dialect.js";
import type { Refusal } from "../../wire/errors.js";
import { FrameDecoder, Op, PUSH_FLAG } from "../../wire/frame.js";
import { errorJson, locationOf } from "../http/errors.js";
import { LEADER, METRICS_TYPE } from "../http/metric-family.js";
import { goAway, hangUp, Outbound } from "../outbound.js";
import type { Door } from "../services.js";
import type { Settings } from "../settings.js";

const METRICS = `# HELP ${LEADER.name} ${LEADER.help}\n# TYPE ${LEADER.name} gauge\n${LEADER.name} 0\n`;

/** A broker that does not lead. It has no state and checks no keys: it only says where the leader is. */
export class Standby {
  private readonly http: Server;

  constructor(
    private readonly settings: Settings,
    private readonly redirect: () => Refusal,
  ) {
    this.http = createServer({ maxHeaderSize: 16 * 1024 }, ({ url = "/" }, response) => {
      const { status, headers, body } = this.answer(url);
      response.writeHead(status, { ...headers, "Cache-Control": "no-store", Connection: "close" }).end(body);
    });
  }

  /** The socket is paused, with its first bytes put back. */
  openHttp(socket: Socket): Door {
    socket.destroySoon = () => hangUp(socket, "");
    this.http.emit("connection", socket);
    socket.resume();
    return { leave: () => hangUp(socket, "") };
  }

  /** The connection stays under the handshake's deadline. A request is answered on its head, and its body is not kept. */
  openFibp(socket: Socket, dialect: Dialect): Door {
    const { maxFrameBytes, keepaliveIntervalMs, keepaliveTimeoutMs } = this.settings.fibp;
    const info = {
      maxFrameBytes,
      heartbeatIntervalMs: keepaliveIntervalMs,
      heartbeatTimeoutMs: keepaliveTimeoutMs,
    };
    const outbound = new Outbound(socket, dialect, maxFrameBytes);
    const decoder = new FrameDecoder(maxFrameBytes);
    const leave = (reason: Refusal): void => hangUp(socket, goAway(reason.message));
    socket.on("end", () => hangUp(socket, ""));
    socket.on("data", (chunk: Buffer) => {
      if (!socket.writable) return;
      decoder.push(chunk);
      for (let head = decoder.skip(); head; head = decoder.skip()) {
        const { op, correlation, flags } = head;
        if (op === Op.AUTH)
          outbound.reply(op, correlation, (writer) => dialect.writeBrokerInfo(writer, info));
        else if (op === Op.HEARTBEAT && !(flags & PUSH_FLAG)) outbound.reply(op, correlation);
        else if (op !== Op.HEARTBEAT && op !== Op.FLOW && op !== Op.GOAWAY)
          outbound.error(correlation, this.redirect());
      }
      // One that does not read its answers has no use for them.
      if (socket.writableLength > maxFrameBytes / 16 + 64 * 1024) socket.destroy();
    });
    socket.resume();
    return { leave };
  }

  /** Health and metrics are about this broker. Sent on, a scraper would count the leader twice. */
  private answer(url: string): { status: number; headers: Record<string, string>; body: string } {
    const [path] = url.split("?");
    if (path === "/metrics") return { status: 200, headers: { "Content-Type": METRICS_TYPE }, body: METRICS };
    const refusal = this.redirect();
    const health = path === "/health";
    const location = health ? undefined : locationOf(refusal, url, this.settings.tls !== undefined);
    return {
      status: location ? 307 : 503,
      headers: {
        "Content-Type": "application/json",
        ...(location ? { Location: location } : { "Retry-After": "1" }),
      },
      body: `${JSON.stringify(health ? { status: "standby" } : errorJson(refusal))}\n`,
    };
  }
}
