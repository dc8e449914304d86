import type { Trial } from "../scenarios/scenario.js";

export interface Outgoing {
  serial: number;
  tenant: string;
  /** ASCII text behind the serial number. It may be reused once its batch is confirmed. */
  payload: Buffer;
}

export interface Receiver {
  /** The most deliveries that may await the consumer's ack at once. */
  inFlight: number;
  /** What a busy worker does with each message before it acks. */
  work?: (() => Promise<void>) | undefined;
  delivered(serial: number, payloadBytes: number): void;
  /** The consumer is sending this many acks. */
  acking(count: number): void;
  /** The broker has confirmed the ack. */
  acked(serial: number): void;
}

export type Stop = () => Promise<void>;

/** A running broker with two connections: one for producers and one for consumers. Any fault ends the trial. */
export interface Driver {
  /** The broker's process. */
  readonly pid: number;
  createQueue(queue: string): Promise<void>;
  /** Resolves once the broker has confirmed every message. */
  send(queue: string, batch: Outgoing[]): Promise<void>;
  consume(queue: string, receiver: Receiver): Promise<Stop>;
  /** The messages that the broker still holds, once its consumers have stopped. */
  depth(queue: string): Promise<number>;
  close(): Promise<void>;
}

export interface System {
  /** As --systems takes it. */
  name: string;
  label: string;
  /** Targets compare Fila with the peers. */
  isPeer: boolean;
  durability: string;
  /** What it needs from bench/package.json. Import these inside `start`, so that Fila runs without them. */
  packages: string[];
  /** The server's name and version, or undefined if it is not installed. */
  version(): string | undefined;
  start(trial: Trial): Promise<Driver>;
}

/** For event listeners: an uncaught error ends the trial. */
export function fail(error: unknown): never {
  throw error;
}
