import { QuietLog } from "../../broker/quiet-log.js";
import { Unfit } from "../../broker/recovery.js";
import { cannotUse, describeUrl, withClient, withClients } from "../../store/postgres/connect.js";
import { Directory } from "../../store/postgres/directory.js";
import { Election } from "../../store/postgres/election.js";
import { Identity, ShardTaken } from "../../store/postgres/identity.js";
import { NewerFormat } from "../../store/postgres/migrations.js";
import { PostgresStore, READ_TIMEOUT_MS } from "../../store/postgres/postgres-store.js";
import type { Term } from "../../store/postgres/term.js";
import { Refusal } from "../../wire/errors.js";
import type { Listener } from "../listener.js";
import { openBroker, type Role, type RoleContext } from "../role.js";
import type { Services } from "../services.js";
import type { PostgresSettings } from "../settings.js";
import { advertisedAddr, redirectTo } from "./cluster.js";
import { checkFitToLead } from "./fitness.js";
import { DirectoryCatalog, Shards } from "./shards.js";
import { Standby } from "./standby.js";

const START_TIMEOUT_MS = 4000;

/**
 * A broker on PostgreSQL: a standby until it wins its shard's lock, then the leader until anything puts that in doubt,
 * then a standby again. Each term has a new broker, loaded from the store.
 */
export class PostgresRole implements Role {
  serving: Services | Standby;
  private readonly standby: Standby;
  private readonly stopping = new AbortController();
  private readonly trouble: QuietLog;
  private election: Election | undefined;
  private directory: Directory | undefined;
  private store: PostgresStore | undefined;
  private campaign: Promise<void> | undefined;
  /** Resolves when the latest term has ended. */
  private deposed: Promise<void> = Promise.resolve();

  constructor(
    private readonly context: RoleContext,
    private readonly postgres: PostgresSettings,
  ) {
    this.standby = new Standby(context.settings, () => this.redirect());
    this.serving = this.standby;
    this.trouble = new QuietLog(context.log, "warn");
  }

  get details(): object {
    const { url, shard } = this.postgres;
    return { store: describeUrl(url), shard, role: this.serving === this.standby ? "standby" : "leader" };
  }

  async start(listener: Listener, boundAddr: string): Promise<void> {
    const { settings, onFailure } = this.context;
    const { url, catalogUrl, shard } = this.postgres;
    const addr = advertisedAddr(settings.fibp.advertiseAddr ?? boundAddr);
    const identity = await this.enrol(addr);
    const directory = new Directory(
      catalogUrl,
      { addr, shard, epoch: 0 },
      identity,
      this.report("the shared catalogue is out of reach"),
    );
    const election = new Election({ url, shard, addr, sync: settings.store.sync, identity });
    this.directory = directory;
    this.election = election;
    await directory.open().catch(cannotUse(catalogUrl));
    const term = await election.stand().catch(cannotUse(url));
    if (term) await this.lead(term, directory, listener);
    else await withClient(url, (client) => checkFitToLead(client, shard, settings), READ_TIMEOUT_MS);
    this.campaign = this.run(election, directory, listener).catch(onFailure);
  }

  drain(): void {
    this.stopping.abort();
    if (!(this.serving instanceof Standby)) this.serving.broker.drain();
  }

  async close(): Promise<void> {
    this.stopping.abort();
    // A term that ends meanwhile has nothing more to commit.
    if (!(this.serving instanceof Standby)) await Promise.race([this.serving.broker.close(), this.deposed]);
    await this.store?.close();
    this.election?.withdraw();
    await this.directory?.close();
    await this.campaign;
  }

  private enrol(addr: string): Promise<Identity> {
    return withClients(
      this.postgres,
      async (client, catalog) => {
        const identity = await Identity.of(this.postgres, client, catalog);
        await identity.register(catalog, addr);
        await identity.bind(client);
        return identity;
      },
      START_TIMEOUT_MS,
    );
  }

  private redirect(): Refusal {
    return redirectTo(this.election?.leader, this.postgres.shard);
  }

  private report(message: string): (error: Error) => void {
    return (error) => {
      if (error instanceof ShardTaken) this.context.onFailure(error);
      else this.trouble.report(performance.now(), { error: error.message }, message);
    };
  }

  private async run(election: Election, directory: Directory, listener: Listener): Promise<void> {
    const { signal } = this.stopping;
    const onError = (error: Error): void => {
      if (error instanceof NewerFormat) throw error;
      if (!signal.aborted) this.report("PostgreSQL is out of reach")(error);
    };
    for (await this.deposed; !signal.aborted; await this.deposed) {
      const term = await election.win(signal, onError);
      if (term && signal.aborted) term.end(new Error("the broker is shutting down"));
      else if (term)
        await this.lead(term, directory, listener).catch((error) =>
          error instanceof Unfit || error.code === "ENCRYPTION" ? Promise.reject(error) : onError(error),
        );
    }
  }

  private async lead(term: Term, directory: Directory, listener: Listener): Promise<void> {
    const { log } = this.context;
    const { url, shard } = this.postgres;
    const store = new PostgresStore(term, { url, shard, onTrouble: this.report("storage upkeep failed") });
    this.store = store;
    let services: Services | undefined;
    this.deposed = new Promise((resolve) => {
      term.onEnd = (cause) => {
        directory.onChange = directory.onReload = () => {};
        services?.broker.abandon();
        if (this.serving === services) {
          this.serving = this.standby;
          // With no last answers: what was being committed may or may not be stored, and only a lost connection says so.
          listener.dropAll();
          if (!this.stopping.signal.aborted)
            log.warn({ shard, error: cause.message }, "no longer the leader");
        }
        void store.close();
        directory.announce(0).catch(() => {});
        resolve();
      };
    });
    try {
      // Keys may have been revoked while this broker was out of touch.
      await directory.refresh();
      const opened = await openBroker(this.context, store, new DirectoryCatalog(directory));
      const cluster = new Shards(directory, opened.broker, () => term.current);
      services = { ...opened, cluster };
      const reconcile = async (): Promise<void> => {
        for (const name of await cluster.reconcile())
          log.warn({ name }, "another shard has a queue or topic of the same name");
      };
      // A failure drops the connection, and the next one tries again.
      directory.onReload = () => void reconcile().catch(this.report("the shared catalogue is out of reach"));
      await reconcile();
      if (!term.current || this.stopping.signal.aborted)
        throw new Error("the term ended while its state was being loaded");
      this.serving = services;
      listener.dismissAll(new Refusal("UNAVAILABLE", "this broker now leads; connect again"));
      log.info({ shard, epoch: term.epoch, messages: services.broker.core.scheduler.slots.count }, "leading");
      await directory.announce(term.epoch).catch(this.report("the shared catalogue is out of reach"));
    } catch (error) {
      services?.broker.abandon();
      await store.close();
      throw error;
    }
  }
}
