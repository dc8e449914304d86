import { clientClosed, type FilaError, notify } from "./errors.js";
import { Link, type LinkOwner, type LinkWatcher, type Outage } from "./link.js";
import type { Outbox } from "./outbox.js";
import type { Request, RequestKind } from "./request.js";
import { Route } from "./route.js";
import type { Address, Settings } from "./settings.js";

/** The name under which requests travel that are about no queue or topic. */
export const ANY_BROKER = "";

/** A router for one task. `done` closes it. */
export interface Loan {
  router: Router;
  done(): Promise<void>;
}

/** A link to each broker in use, and the route of each name that does not simply go to the first. */
export class Router implements LinkOwner {
  /** Where a name with no route goes. */
  home: Link;
  closing = false;
  failure: FilaError | undefined;
  private readonly links = new Map<string, Link>();
  private readonly unclosed = new Set<Link>();
  private readonly draining: Link[] = [];
  private readonly routes = new Map<string, Route>();
  private readonly moving = new Set<Route>();
  /** Until a route has moved, every name goes home and needs no looking up. */
  private scattered = false;
  private closed: Promise<void> | undefined;
  private advancing = false;
  private disconnected = false;

  constructor(
    /** Those given and those hinted at, by label. All routers of a client share them. */
    readonly addresses: Map<string, Address>,
    first: Address,
    readonly settings: Settings,
  ) {
    this.home = this.linkTo(first);
  }

  get hasOthers(): boolean {
    return this.addresses.size > 1;
  }

  /** By then the brokers have surely noticed every connection that was lost. */
  get forgottenAt(): number {
    return Math.max(...[...this.links.values()].map((link) => link.forgottenAt));
  }

  /** Throws if calls for the name are no longer taken. */
  checkOpen(name: string): void {
    if (this.closing) throw clientClosed();
    this.linkOf(name).checkOpen();
  }

  /** Where to put a user's call for the name. Throws as `checkOpen` does. */
  outboxOf(name: string): Outbox {
    const route = this.scattered ? this.routes.get(name) : undefined;
    if (this.closing) throw clientClosed();
    (route?.link ?? this.home).checkOpen();
    return (route ?? this.home).outbox;
  }

  call<Item, Result>(name: string, kind: RequestKind<Item, Result>, item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.outboxOf(name).add(kind.batched ? kind : { ...kind, name }, item, { resolve, reject });
    });
  }

  linkOf(name: string): Link {
    return this.routes.get(name)?.link ?? this.home;
  }

  /** It dials when it is first used. */
  linkTo(address: Address): Link {
    let link = this.links.get(address.label);
    // A call made before `close` may be sent to a broker whose link is closing already.
    if (link && this.unclosed.has(link)) return link;
    link = new Link(address, this.settings, this);
    this.addresses.set(address.label, address);
    this.links.set(address.label, link);
    this.unclosed.add(link);
    return link;
  }

  /** The address to try in place of a link: a connected one if wanted, else the one longest without a failure. */
  otherThan(link: Link, preferConnected: boolean): Address {
    const rank = ({ label }: Address): number => {
      const other = this.links.get(label);
      if (other === link || other?.failure) return Number.MAX_VALUE;
      if (other?.ready) return preferConnected ? -1 : Number.MAX_SAFE_INTEGER;
      return other?.failedAt ?? 0;
    };
    return [...this.addresses.values()].reduce(
      (best, it) => (rank(it) < rank(best) ? it : best),
      link.address,
    );
  }

  /** A name that has just been created is at this address, which other shards may not know yet. */
  remember(name: string, address: Address): void {
    if (this.closing || this.linkOf(name).address.label === address.label) return;
    const route = this.routeOf(name);
    route.leaveFor(address);
    route.advance();
  }

  watch(name: string, watcher: LinkWatcher): Route {
    const route = this.routeOf(name);
    route.watch(watcher);
    return route;
  }

  unwatch(name: string, watcher: LinkWatcher): void {
    const route = this.routes.get(name);
    route?.unwatch(watcher);
    if (route?.idle && route.link === this.home) this.routes.delete(name);
  }

  /** Resolves once the calls made so far are answered, by whichever broker, and the sockets are closed. */
  close(): Promise<void> {
    this.closing = true;
    this.closed ??= this.drain();
    return this.closed;
  }

  private async drain(): Promise<void> {
    this.progressed();
    while (this.unclosed.size > 0) {
      const links = [...this.unclosed];
      this.unclosed.clear();
      this.draining.push(...links);
      await Promise.all(links.map((link) => link.close()));
    }
  }

  fail(error: FilaError): void {
    this.failure = error;
    for (const link of [...this.draining, ...this.unclosed]) link.fail(error);
    this.progressed();
  }

  departed(route: Route): void {
    this.scattered = true;
    this.moving.add(route);
  }

  arrived(route: Route): void {
    this.moving.delete(route);
  }

  progressed(link?: Link): void {
    if (this.moving.size === 0 || this.advancing) return;
    this.advancing = true;
    for (const route of [...this.moving]) if (!link || route.link === link) route.advance();
    this.advancing = false;
  }

  misrouted(request: Request, errorOf: (index: number) => FilaError | undefined): void {
    for (const { name, part, error } of request.split(errorOf)) this.routeOf(name).divert(error, [part]);
  }

  connected(): void {
    if (this.disconnected) notify("onReconnect", () => this.settings.onReconnect?.());
    this.disconnected = false;
  }

  lost(error: FilaError): void {
    this.disconnected = true;
    notify("onDisconnect", () => this.settings.onDisconnect?.(error));
  }

  unreachable(link: Link, error: FilaError, outage: Outage): void {
    if (!this.hasOthers) return;
    const stranded = new Map<string, Request[]>();
    link.outbox.sealAll();
    for (const request of link.outbox.remove(() => true)) {
      if (!request.movable) request.fail(error);
      else {
        for (const { name, part } of request.split(() => error)) {
          if (!stranded.has(name)) stranded.set(name, []);
          stranded.get(name)?.push(part);
          this.routeOf(name);
        }
      }
    }
    if (link === this.home) {
      const other = this.linkTo(this.otherThan(link, true));
      if (outage !== "dismissed" || other.ready) this.home = other;
    }
    for (const [name, route] of [...this.routes]) {
      if (route.link !== link) continue;
      if (route.idle && !stranded.has(name)) this.routes.delete(name);
      else {
        route.divert(error, stranded.get(name) ?? [], outage);
        route.linkChanged();
      }
    }
  }

  private routeOf(name: string): Route {
    let route = this.routes.get(name);
    if (!route) {
      route = new Route(this, name, this.home);
      this.routes.set(name, route);
    }
    return route;
  }
}
