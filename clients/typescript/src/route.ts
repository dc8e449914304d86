import { hintOf } from "../../../src/wire/errors.js";
import { Alarm, now } from "./alarm.js";
import type { Connection } from "./connection.js";
import { clientClosed, connectionError, FilaError, isMisrouted } from "./errors.js";
import type { Link, LinkWatcher, Outage } from "./link.js";
import { Outbox } from "./outbox.js";
import type { Request } from "./request.js";
import type { Router } from "./router.js";
import { type Address, readAddress } from "./settings.js";

/** A standby, then its leader, then the owner: more hints in a row than that are a loop or a failover. */
const PROMPT_MOVES = 3;
const FIRST_PAUSE_MS = 25;
const MAX_PAUSE_MS = 400;
/** A route that has stayed put for this long starts afresh. */
const CALM_MS = 2000;
/** A broker that is cut off from its database can give the same useless answer for ever. */
const SECOND_OPINION_EVERY = 8;

/**
 * The way to the broker that has one queue or topic. To keep the name's order when it moves, it holds new calls
 * until the old link has given back all the earlier ones.
 */
export class Route implements LinkWatcher {
  readonly watchers = new Set<LinkWatcher>();
  /** The calls made since the move began. */
  private held: Outbox | undefined;
  private returned: Request[] = [];
  /** Undefined for whichever other broker looks best. */
  private target: Address | undefined;
  private resumeAt = 0;
  private readonly pause = new Alarm(() => this.advance());
  private setbacks = 0;
  private troubledAt = 0;
  private arrivedAt = Number.NEGATIVE_INFINITY;
  private hinted = false;
  private cause: FilaError | undefined;

  constructor(
    private readonly router: Router,
    readonly name: string,
    public link: Link,
  ) {}

  get outbox(): Outbox {
    return this.held ?? this.link.outbox;
  }

  get ready(): Connection | undefined {
    return this.held ? undefined : this.link.ready;
  }

  /** It is on its way to a broker that it has no reason to doubt. */
  get prompt(): boolean {
    return this.resumeAt === 0 && (this.held !== undefined || this.link.untried);
  }

  get idle(): boolean {
    return !this.held && this.watchers.size === 0;
  }

  /** Whether one who began to wait at `sinceAt` has waited for the broker as long as a call would. */
  overdue(sinceAt: number): boolean {
    const time = now();
    const searching = this.resumeAt > 0 && (this.held !== undefined || time - this.arrivedAt < CALM_MS);
    return searching && time - Math.max(this.troubledAt, sinceAt) >= this.router.settings.reconnectWaitMs;
  }

  watch(watcher: LinkWatcher): void {
    this.watchers.add(watcher);
    if (!this.held) this.link.watch(this);
  }

  unwatch(watcher: LinkWatcher): void {
    this.watchers.delete(watcher);
    if (this.watchers.size === 0) this.link.unwatch(this);
  }

  linkChanged(): void {
    for (const watcher of [...this.watchers]) watcher.linkChanged();
  }

  /** The broker has sent the route on, or cannot be reached. The requests have had no effect there. */
  divert(error: FilaError, requests: Request[], outage?: Outage): void {
    for (const request of requests) this.returned.push(request);
    if (this.held) return;
    const time = now();
    if (this.setbacks === 0 || (time - this.arrivedAt > CALM_MS && outage !== "dial-failed")) {
      this.setbacks = 0;
      this.troubledAt = time;
      this.cause = undefined;
    }
    const setbacks = ++this.setbacks;
    const hint = hintOf(error);
    // Why a hinted broker is of no use says more than the hint. Why a mere guess is says less than "no leader".
    const badGuess = outage !== undefined && this.cause?.code === "NO_LEADER" && !this.hinted;
    if (!this.cause || (hint === undefined && !badGuess)) this.cause = error;
    this.hinted = hint !== undefined;
    const prompt = setbacks <= PROMPT_MOVES && error.code !== "NO_LEADER";
    const ceilingMs = Math.min(MAX_PAUSE_MS, FIRST_PAUSE_MS * 2 ** (setbacks - 1));
    this.resumeAt = prompt ? 0 : time + (ceilingMs * (1 + Math.random())) / 2;
    const worthAskingAgain = (isMisrouted(error) || outage === "dismissed") && !this.doubtful;
    if (hint !== undefined) this.leaveFor(readAddress(hint));
    else this.leaveFor(worthAskingAgain ? this.link.address : undefined);
  }

  leaveFor(target: Address | undefined): void {
    if (this.held) return;
    this.target = target;
    this.link.outbox.sealAll();
    this.held = new Outbox(
      () => {},
      () => false,
    );
    this.held.maxFrameBytes = this.link.outbox.maxFrameBytes;
    this.link.unwatch(this);
    this.router.departed(this);
  }

  /** Finishes the move, if it is time. */
  advance(): void {
    const { held, router } = this;
    if (!held || this.link.carries(this.name)) return;
    const time = now();
    const ending = router.failure ?? (router.closing && this.resumeAt > 0 ? clientClosed() : undefined);
    held.sealAll();
    if (ending) this.drop(held, () => true, ending);
    else if (this.resumeAt > 0) {
      const giveUpAt = time + router.settings.reconnectWaitMs;
      for (const request of [...this.returned, ...held.waiting]) request.giveUpAt ??= giveUpAt;
      this.drop(held, (request) => (request.giveUpAt as number) <= time);
      if (time < this.resumeAt) {
        this.pause.ringBy(this.resumeAt);
        return;
      }
    }
    const requests = this.returned.sort((a, b) => a.sequence - b.sequence).concat(held.waiting);
    this.pause.clear();
    this.held = undefined;
    this.returned = [];
    this.arrivedAt = time;
    if (!ending) this.link = router.linkTo(this.target ?? router.otherThan(this.link, !this.doubtful));
    router.arrived(this);
    for (const request of requests) this.link.takeOver(request);
    if (this.watchers.size > 0) this.link.watch(this);
    this.linkChanged();
  }

  /** The error of a call that has waited its time. */
  waitedInVain(): FilaError {
    const { cause } = this;
    if (!cause || (!this.held && now() - this.arrivedAt > CALM_MS)) return this.link.waitedInVain();
    const waited = `after ${this.router.settings.reconnectWaitMs} ms`;
    if (!isMisrouted(cause)) return connectionError(`no connection ${waited}: ${cause.message}`, cause);
    const hint = hintOf(cause);
    const why = hint ? `the brokers keep sending the client on, as to ${hint}` : cause.message;
    return new FilaError("NO_LEADER", `gave up ${waited}: ${why}`, { retryable: true, cause });
  }

  private get doubtful(): boolean {
    return this.setbacks % SECOND_OPINION_EVERY >= SECOND_OPINION_EVERY - 2;
  }

  private drop(held: Outbox, matches: (request: Request) => boolean, error?: FilaError): void {
    const dropped = this.returned.filter(matches).concat(held.remove(matches));
    if (dropped.length === 0) return;
    this.returned = this.returned.filter((request) => !matches(request));
    const reason = error ?? this.waitedInVain();
    for (const request of dropped) request.fail(reason);
  }
}
