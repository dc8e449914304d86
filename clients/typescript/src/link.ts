import { Alarm, now } from "./alarm.js";
import { Connection, type ConnectionOwner } from "./connection.js";
import { dial, type Greeted } from "./dial.js";
import {
  ConnectionError,
  clientClosed,
  connectionError,
  type FilaError,
  leaseLost,
  toFilaError,
} from "./errors.js";
import { Outbox } from "./outbox.js";
import type { ErrorOf, Request, RequestKind } from "./request.js";
import type { Address, Settings } from "./settings.js";

const FIRST_BACKOFF_MS = 50;
const MAX_BACKOFF_MS = 2000;
/** Waiting requests are looked over at most this often. */
const PATIENCE_STEP_MS = 20;

export interface LinkWatcher {
  /** The link has connected, lost its connection or failed for good. */
  linkChanged(): void;
}

/** A standby hangs up as a matter of course, which says nothing against it. */
export type Outage = "lost" | "dismissed" | "dial-failed";

export interface LinkOwner {
  /** Other brokers are known, so one that cannot be reached is not the end. */
  readonly hasOthers: boolean;
  progressed(link: Link): void;
  misrouted(request: Request, errorOf: ErrorOf): void;
  connected(): void;
  lost(error: FilaError): void;
  /** The link has lost its connection or failed to make one. The owner may take away its requests and watchers. */
  unreachable(link: Link, error: FilaError, outage: Outage): void;
}

/**
 * The way to one broker, over one connection after another. It dials only while a request or a watcher needs it.
 */
export class Link implements ConnectionOwner {
  readonly outbox = new Outbox(
    () => this.progressed(),
    (correlation) => this.connection?.uses(correlation) ?? correlation === 0,
  );
  /** Why the link has ended for good. */
  failure: FilaError | undefined;
  /** By then the broker has surely noticed the loss of the last connection. */
  forgottenAt = 0;
  failedAt = 0;
  private connection: Connection | undefined;
  private readonly watchers = new Set<LinkWatcher>();
  private readonly backoff = new Alarm(() => this.progressed());
  private readonly patience = new Alarm(() => this.expireWaiting());
  private dialing: AbortController | undefined;
  private lastError: FilaError | undefined;
  private setbacks = 0;
  private connectedAt = 0;
  private nextDialAt = 0;
  private closing: Promise<void> | undefined;
  private closed: (() => void) | undefined;

  constructor(
    readonly address: Address,
    readonly settings: Settings,
    private readonly owner: LinkOwner,
  ) {}

  /** The connection, if it takes requests. */
  get ready(): Connection | undefined {
    return this.connection?.leaving ? undefined : this.connection;
  }

  /** Its first dial is bounded by connectTimeoutMs alone. */
  get untried(): boolean {
    return !this.lastError && !this.connection;
  }

  /** Throws if the link takes no more calls from the user. */
  checkOpen(): void {
    if (this.closing) throw clientClosed();
    if (this.failure) throw this.failure;
  }

  call<Item, Result>(kind: RequestKind<Item, Result>, item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.checkOpen();
      this.outbox.add(kind, item, { resolve, reject });
    });
  }

  /** Whether a request for the name has yet to be answered. */
  carries(name: string): boolean {
    return this.outbox.waiting.some((request) => request.concerns(name)) || !!this.connection?.carries(name);
  }

  /** Takes a request that was meant for another broker. */
  takeOver(request: Request): void {
    this.outbox.append(request);
    if (!this.ready && request.giveUpAt !== undefined) this.patience.ringBy(request.giveUpAt);
  }

  watch(watcher: LinkWatcher): void {
    this.watchers.add(watcher);
    if (!this.connection) this.progressed();
  }

  unwatch(watcher: LinkWatcher): void {
    this.watchers.delete(watcher);
    if (this.watchers.size === 0 && this.outbox.empty) this.backoff.clear();
  }

  /** Resolves once the requests made so far are answered and the socket is closed. It does not dial again. */
  close(): Promise<void> {
    if (!this.closing) {
      this.closing = new Promise((resolve) => {
        this.closed = resolve;
      });
      this.outbox.sealAll();
      if (this.failure) this.closed?.();
      else this.progressed();
    }
    return this.closing;
  }

  /** Ends the link now. */
  fail(error: FilaError): void {
    if (this.failure) return;
    // However passing the cause, no later call on this link can succeed.
    const { code, message, cause } = error;
    this.failure = error.retryable ? new ConnectionError(code, message, { cause }) : error;
    this.backoff.clear();
    this.patience.clear();
    this.dialing?.abort();
    this.connection?.destroy(error);
    this.outbox.sealAll();
    this.progressed();
    this.tellWatchers();
    this.closed?.();
  }

  /** The error of a call that has waited its time for a connection. */
  waitedInVain(): FilaError {
    const silence = this.connection
      ? "the broker is shutting down"
      : `${this.address.label} has not answered`;
    const why = this.lastError?.message ?? silence;
    return connectionError(`no connection after ${this.settings.reconnectWaitMs} ms: ${why}`, this.lastError);
  }

  progressed(): void {
    const { outbox, failure, ready } = this;
    if (failure) for (const request of outbox.remove(() => true)) request.fail(failure);
    else if (!ready) this.awaitConnection();
    else {
      ready.send(outbox.waiting);
      if (this.closing && outbox.empty && ready.idle) ready.end();
    }
    this.owner.progressed(this);
  }

  misrouted(request: Request, errorOf: ErrorOf): void {
    this.owner.misrouted(request, errorOf);
  }

  declined(request: Request, error: FilaError): void {
    this.lastError = error;
    const { replay, sliced } = request.kind;
    if (replay === "never" || sliced || !this.settings.reconnect) request.fail(error);
    else {
      this.outbox.putBack([request]);
      this.patience.ringBy(now());
    }
  }

  lost(error: FilaError, unanswered: Request[]): void {
    const { outbox, settings } = this;
    const { signpost, silenceLimitMs } = this.connection as Connection;
    if (!signpost) this.forgottenAt = now() + silenceLimitMs + settings.reconnectWaitMs;
    this.connection = undefined;
    // A standby closes connections as a matter of course, and nothing is lost with them.
    const final = this.failure || this.closing || (!settings.reconnect && !signpost);
    if (now() - this.connectedAt > MAX_BACKOFF_MS) this.setbacks = 0;
    this.backOff(error);
    outbox.sealAll();
    const unsent = outbox.remove((request) => request.kind.replay === "never");
    for (const request of unanswered) request.inDoubt ||= !request.kind.readOnly;
    outbox.putBack(unanswered.filter((request) => request.kind.replay === "always"));
    for (const request of unanswered) if (request.kind.replay !== "always") request.fail(error);
    for (const request of unsent) request.fail(leaseLost(error.message));
    if (!this.failure && !this.closing && !signpost) this.owner.lost(error);
    if (final) this.fail(this.closing && outbox.empty ? clientClosed() : error);
    else {
      this.owner.unreachable(this, error, signpost ? "dismissed" : "lost");
      this.expireWaiting();
      this.tellWatchers();
      this.progressed();
    }
  }

  private awaitConnection(): void {
    const { outbox } = this;
    const giveUpAt = now() + this.settings.reconnectWaitMs;
    for (let i = outbox.waiting.length - 1; !this.untried && i >= 0; i--) {
      if (outbox.waiting[i].giveUpAt !== undefined) break;
      outbox.waiting[i].giveUpAt = giveUpAt;
      this.patience.ringBy(giveUpAt);
    }
    if (this.connection) return;
    if (this.closing && (outbox.empty || this.lastError)) this.fail(clientClosed());
    else if (this.dialing || (outbox.empty && this.watchers.size === 0)) return;
    else if (now() < this.nextDialAt) this.backoff.ringBy(this.nextDialAt);
    else this.redial();
  }

  private expireWaiting(): void {
    if (this.ready) return;
    const time = now();
    const { reconnectWaitMs } = this.settings;
    const expired = this.outbox.remove((request) => {
      request.giveUpAt ??= time + reconnectWaitMs;
      if (request.giveUpAt <= time) return true;
      this.patience.ringBy(Math.max(request.giveUpAt, time + PATIENCE_STEP_MS));
      return false;
    });
    if (expired.length === 0) return;
    const error = this.waitedInVain();
    for (const request of expired) request.fail(error);
  }

  private redial(): void {
    this.dialing = new AbortController();
    dial(this.address, this.settings, this.dialing.signal).then(
      (greeted) => {
        this.dialing = undefined;
        if (this.failure) greeted.socket.destroy();
        else {
          this.adopt(greeted);
          this.owner.connected();
        }
      },
      (thrown: unknown) => {
        this.dialing = undefined;
        const error = toFilaError(thrown);
        const passing = this.settings.reconnect || (error.retryable && this.owner.hasOthers);
        if (error.code === "UNAUTHENTICATED" || !passing) this.fail(error);
        else {
          this.backOff(error);
          if (!this.failure && !this.closing) this.owner.unreachable(this, error, "dial-failed");
        }
        this.progressed();
      },
    );
  }

  adopt(greeted: Greeted): void {
    this.connection = new Connection(greeted, this.address.label, this);
    this.connectedAt = now();
    this.lastError = undefined;
    this.outbox.maxFrameBytes = this.connection.maxFrameBytes;
    this.patience.clear();
    this.backoff.clear();
    this.tellWatchers();
    this.progressed();
  }

  /** The jitter keeps the clients of a restarted broker from all coming back at once. */
  private backOff(error: FilaError): void {
    this.lastError = error;
    this.failedAt = now();
    const ceilingMs = Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** this.setbacks++);
    this.nextDialAt = now() + (ceilingMs * (1 + Math.random())) / 2;
  }

  private tellWatchers(): void {
    for (const watcher of [...this.watchers]) watcher.linkChanged();
  }
}
