/** A FIBP client that does nothing by itself, and shares no code with the broker or the SDK. */
import { EventEmitter, once } from "node:events";
import { connect, type Socket } from "node:net";
import { type ConnectionOptions, connect as connectTls } from "node:tls";
import {
  Cursor,
  cat,
  fields,
  frame,
  list,
  type Proto,
  ProtoReply,
  proto,
  record,
  str,
  type Tags,
  u8,
  u32,
  u64,
} from "./raw-bytes.js";

// biome-ignore format: a table
export const OP = {
  ENQUEUE: 0x01, CONSUME: 0x02, ACK: 0x03, NACK: 0x04, CANCEL: 0x05, EXTEND: 0x06, RELEASE: 0x07, TRANSACTION: 0x08,
  FLOW: 0x20, HEARTBEAT: 0x21, AUTH: 0x30, ERROR: 0xfe, GOAWAY: 0xff,
  CreateQueue: 0x10, DeleteQueue: 0x11, GetStats: 0x12, ListQueues: 0x13, Redrive: 0x14, SetConfig: 0x15,
  GetConfig: 0x16, ListConfig: 0x17, CreateApiKey: 0x31, RevokeApiKey: 0x32, ListApiKeys: 0x33, SetAcl: 0x34,
  GetAcl: 0x35, UpdateQueue: 0x40, SetKey: 0x44, ListMessages: 0x46, GetMessage: 0x47, Backup: 0x49,
};
export const PUSH = 0x04;

export interface RawFrame {
  flags: number;
  op: number;
  correlation: number;
  body: Buffer;
}

export interface RawDelivery {
  queue: string;
  id: string;
  key: string;
  attempts: number;
  token: number;
  tags: Map<number, Buffer>;
  headers: [string, string][];
  payload: string;
}

/** `code` is 0 for a success. */
export interface RawResult {
  code: number;
  id?: string;
  text?: string;
  retryable?: boolean;
}

export interface RawOptions {
  minor?: number;
  key?: string;
  tls?: ConnectionOptions;
  allowHalfOpen?: boolean;
}

type Lease = { queue: string; id: string; token?: number };

export class RawClient {
  readonly socket: Socket;
  readonly closed: Promise<void>;
  /** The broker's first six bytes, unless it opened with a frame. */
  greeting: Buffer | undefined;
  /** Frames and deliveries that have arrived and have not been taken. */
  readonly frames: RawFrame[] = [];
  readonly deliveries: RawDelivery[] = [];
  largestFrame = 0;
  private readonly minor: number;
  private readonly events = new EventEmitter().setMaxListeners(0);
  private readonly queues = new Map<number, string>();
  private chunks: Buffer[] = [];
  private missing = 0;
  private lastCorrelation = 1000;
  private ended = false;

  /** Sends nothing. */
  constructor(addr: string, { minor = 0, tls, allowHalfOpen }: RawOptions = {}) {
    const target = { host: "127.0.0.1", port: Number(addr.split(":")[1]), noDelay: true, allowHalfOpen };
    this.minor = minor;
    this.socket = tls ? connectTls({ ...target, ...tls }) : connect(target);
    this.socket.on("data", (chunk) => this.receive(chunk)).on("error", () => {});
    this.closed = new Promise((resolve) => {
      this.socket.on("close", () => {
        this.ended = true;
        this.events.emit("change");
        resolve();
      });
    });
  }

  static async open(addr: string, options: RawOptions = {}): Promise<RawClient> {
    const client = new RawClient(addr, options);
    client.send(Buffer.from("FIBP"), u8(1), u8(client.minor));
    await client.until(() => client.greeting);
    if (options.key !== undefined) await client.request(OP.AUTH, options.key);
    return client;
  }

  send(...parts: Buffer[]): void {
    this.socket.write(cat(...parts));
  }

  close(): Promise<void> {
    this.socket.destroy();
    return this.closed;
  }

  /** Rejects if the connection closes first. */
  async until<T>(look: () => T | undefined | false): Promise<T> {
    for (;;) {
      const found = look();
      if (found) return found;
      if (this.ended)
        throw new Error(`closed: ${this.frames.find(({ op }) => op === OP.GOAWAY)?.body ?? ""}`);
      await once(this.events, "change");
    }
  }

  next(matches: (frame: RawFrame) => boolean = () => true): Promise<RawFrame> {
    return this.until(() => {
      const at = this.frames.findIndex(matches);
      return at >= 0 && this.frames.splice(at, 1)[0];
    });
  }

  /** The reason in the GOAWAY, once the connection has closed. */
  async goodbye(): Promise<string> {
    const { body } = await this.next(({ op, correlation }) => op === OP.GOAWAY && correlation === 0);
    await this.closed;
    return body.toString();
  }

  /** The reply's body. An ERROR rejects with its text and, in 1.1, its code. */
  async reply(correlation: number): Promise<Buffer> {
    const { op, body } = await this.next(
      (it) => it.correlation === correlation && it.op !== OP.GOAWAY && !it.flags,
    );
    if (op !== OP.ERROR) return body;
    const error = this.minor ? this.readError(new Cursor(body)) : { text: body.toString() };
    throw Object.assign(new Error(error.text), error);
  }

  request(op: number, body: Buffer | string = "", correlation = ++this.lastCorrelation): Promise<Buffer> {
    this.send(frame(op, correlation, body));
    return this.reply(correlation);
  }

  async admin(op: number, message: Proto = {}): Promise<ProtoReply> {
    return new ProtoReply(await this.request(op, proto(message)));
  }

  async create(queue: string, config: Proto = {}): Promise<void> {
    await this.admin(OP.CreateQueue, { 1: queue, 2: config });
  }

  async stats(queue: string) {
    const reply = await this.admin(OP.GetStats, { 1: queue });
    return { depth: reply.number(1), inFlight: reply.number(2), consumers: reply.number(4) };
  }

  async backup(): Promise<Buffer> {
    for (let bytes = cat(); ; ) {
      const reply = await this.admin(OP.Backup, { 1: bytes.length });
      bytes = cat(bytes, reply.bytes(1));
      if (bytes.length >= reply.number(2)) return bytes;
    }
  }

  /** Each message is a payload, or a whole record. */
  async enqueue(queue: string, messages: (string | Buffer)[], tags: Tags = {}): Promise<RawResult[]> {
    const records = messages.map((message) => (typeof message === "string" ? record(message) : message));
    const head = cat(str(queue), fields(tags));
    const body = this.minor ? list(records.map((it) => cat(head, it))) : cat(str(queue), list(records));
    return this.results(await this.request(OP.ENQUEUE, body), true);
  }

  /** Resolves with the stream's id. */
  async consume(queue: string, credits: number, tags: Tags = {}): Promise<number> {
    const stream = ++this.lastCorrelation;
    this.queues.set(this.minor ? stream : 0, queue);
    await this.request(OP.CONSUME, cat(str(queue), u32(credits), this.minor ? fields(tags) : cat()), stream);
    return stream;
  }

  take(count: number): Promise<RawDelivery[]> {
    return this.until(() => this.deliveries.length >= count && this.deliveries.splice(0, count));
  }

  async settle(op: number, leases: Lease[], error = "", tags: Tags = {}): Promise<RawResult[]> {
    const items = leases.map(({ queue, id, token = 0 }) => {
      if (this.minor) return cat(str(queue), str(id), u64(token), str(error), fields(tags));
      return cat(str(queue), str(id), op === OP.NACK ? str(error) : cat());
    });
    return this.results(await this.request(op, list(items)), false);
  }

  results(body: Buffer, withIds: boolean): RawResult[] {
    const cursor = new Cursor(body);
    return cursor.list(() => {
      if (cursor.u8() === 0) return this.readError(cursor);
      const result = withIds ? { code: 0, id: cursor.str() } : { code: 0 };
      if (this.minor) cursor.fields();
      return result;
    });
  }

  private readError(cursor: Cursor): RawResult {
    if (!this.minor) return { code: cursor.u16(), text: cursor.str() };
    const error = { code: cursor.u16(), retryable: cursor.u8() === 1, text: cursor.str() };
    cursor.fields();
    return error;
  }

  private readDelivery(cursor: Cursor, queue: string): RawDelivery {
    const head = {
      queue,
      id: cursor.str(),
      key: cursor.str(),
      attempts: cursor.u32(),
      token: 0,
      tags: new Map(),
    };
    if (this.minor) {
      head.token = cursor.u64();
      cursor.bytes(4 + 8 + 8 + 4);
      head.tags = cursor.fields();
    }
    const headers = Array.from({ length: cursor.u8() }, (): [string, string] => [cursor.str(), cursor.str()]);
    return { ...head, headers, payload: cursor.bytes(cursor.u32()).toString() };
  }

  private receive(chunk: Buffer): void {
    this.chunks.push(chunk);
    this.missing -= chunk.length;
    if (this.missing > 0) return;
    let bytes = Buffer.concat(this.chunks);
    if (!this.greeting && bytes.length >= 6 && bytes.toString("latin1", 0, 4) === "FIBP") {
      this.greeting = bytes.subarray(0, 6);
      bytes = bytes.subarray(6);
    }
    for (; bytes.length >= 10; bytes = bytes.subarray(4 + bytes.readUInt32BE())) {
      const length = bytes.readUInt32BE();
      this.missing = 4 + length - bytes.length;
      if (this.missing > 0) break;
      this.largestFrame = Math.max(this.largestFrame, length);
      const [flags, op, correlation] = [bytes[4], bytes[5], bytes.readUInt32BE(6)];
      const body = bytes.subarray(10, 4 + length);
      const queue = flags === PUSH && op === OP.CONSUME ? this.queues.get(correlation) : undefined;
      const cursor = new Cursor(body);
      if (queue === undefined) this.frames.push({ flags, op, correlation, body });
      else this.deliveries.push(...cursor.list(() => this.readDelivery(cursor, queue)));
    }
    this.chunks = [bytes];
    this.events.emit("change");
  }
}

export const numbered = (count: number, prefix = "m"): string[] =>
  Array.from({ length: count }, (_, i) => prefix + i);
export const codes = (results: RawResult[]): number[] => results.map(({ code }) => code);
export const payloads = (deliveries: RawDelivery[]): string[] => deliveries.map(({ payload }) => payload);
