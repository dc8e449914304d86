import { asBuffer } from "../store/segment.js";
import type { Failure, StoredBody } from "../store/store.js";
import { Refusal } from "../wire/errors.js";
import type { Core } from "./core.js";
import type { Messages } from "./messages.js";
import type { Queue } from "./queue.js";
import { ReadAhead } from "./read-ahead.js";

export interface Body {
  /** Decrypted. */
  record: Buffer;
  failure: Failure | undefined;
}

interface LoadOptions {
  withFailures?: boolean;
  borrow?: boolean;
  /** They are being delivered, so the next messages of their keys will be wanted soon. */
  readAhead?: boolean;
}

/** Fetches what memory does not keep of a message, from the cache or else the store. */
export class Bodies {
  private readonly ahead: ReadAhead;

  constructor(
    private readonly core: Core,
    private readonly messages: Messages,
  ) {
    this.ahead = new ReadAhead(core, messages);
  }

  /**
   * Not a promise when the cache has them all, so that a delivery costs no extra turn. It never rejects: a body that
   * cannot be read is a Refusal in its place. With `borrow`, such an immediate result may point into the cache, and
   * must be used before anything else is staged.
   */
  load(
    slots: readonly number[],
    { withFailures = false, borrow = false, readAhead = false }: LoadOptions,
  ): (Body | Refusal)[] | Promise<(Body | Refusal)[]> {
    const { cache, scheduler } = this.core;
    const bodies = new Array<Body | Refusal>(slots.length);
    const missing: { index: number; sequence: number; queue: Queue }[] = [];
    slots.forEach((slot, index) => {
      const sequence = scheduler.slots.sequence.get(slot);
      const queue = this.messages.queueOf(slot);
      const record =
        withFailures && this.messages.failed.get(slot)
          ? undefined
          : (cache.get(sequence) ?? this.ahead.get(sequence));
      if (record) bodies[index] = this.open(queue, { record, failure: undefined });
      else missing.push({ index, sequence, queue });
    });
    if (borrow && missing.length === 0) return bodies;
    for (const body of bodies) if (body && !(body instanceof Refusal)) body.record = Buffer.from(body.record);
    if (missing.length === 0) return bodies;
    const planned = readAhead ? this.ahead.plan(missing.map(({ index }) => slots[index])) : [];
    return this.read(missing.map(({ sequence }) => sequence).concat(planned)).then((stored) => {
      const extras = stored.slice(missing.length);
      this.ahead.keep(
        planned,
        extras.map((body) => (body instanceof Refusal ? undefined : body?.record)),
      );
      missing.forEach(({ index, queue }, i) => {
        const body = stored[i] ?? new Refusal("STORAGE", "storage error: a message's body is missing");
        bodies[index] = body instanceof Refusal ? body : this.open(queue, body);
      });
      this.core.pacer.begin();
      return bodies;
    });
  }

  private async read(sequences: number[]): Promise<(StoredBody | Refusal | undefined)[]> {
    try {
      return await this.core.store.read(sequences);
    } catch (error) {
      if (sequences.length === 1)
        return [new Refusal("STORAGE", `storage error: ${(error as Error).message}`)];
      // One damaged page must not hold back the messages that were read with it.
      const half = sequences.length >>> 1;
      return [...(await this.read(sequences.slice(0, half))), ...(await this.read(sequences.slice(half)))];
    }
  }

  private open(queue: Queue, { record, failure }: StoredBody): Body | Refusal {
    try {
      return {
        record: queue.settings.encrypt ? this.core.cipher.open(asBuffer(record)) : asBuffer(record),
        failure,
      };
    } catch (error) {
      if (error instanceof Refusal) return error;
      throw error;
    }
  }
}
