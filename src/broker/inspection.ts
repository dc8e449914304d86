import { State } from "../scheduler/slots.js";
import { checkRange } from "../wire/checks.js";
import { invalid, Refusal } from "../wire/errors.js";
import type {
  ListMessagesRequest,
  ListMessagesResponse,
  Message,
  Timestamp,
} from "../wire/proto.generated.js";
import { headersOf, payloadOf } from "../wire/record.js";
import type { Backlog } from "./backlog.js";
import type { Bodies, Body } from "./bodies.js";
import type { Core } from "./core.js";
import type { Leases } from "./leases.js";
import type { Messages } from "./messages.js";
import type { Queue } from "./queue.js";

const DEFAULT_PAGE = 50;
const LONGEST_PAGE = 1000;
const PAGE_BYTES = 4 * 1024 * 1024;
const PREVIEW_BYTES = 1024;
const STATE_NAMES: Partial<Record<State, string>> = {
  [State.Pending]: "pending",
  [State.Aside]: "pending",
  [State.Delayed]: "delayed",
  [State.Leased]: "leased",
};

function timestamp(wallMs: number): Timestamp {
  return { seconds: Math.floor(wallMs / 1000), nanos: (wallMs % 1000) * 1e6 };
}

function optionalTimestamp(wallMs: number | undefined): Timestamp | undefined {
  return wallMs ? timestamp(wallMs) : undefined;
}

/** Looks at messages without leasing them. */
export class Inspection {
  constructor(
    private readonly core: Core,
    private readonly messages: Messages,
    private readonly leases: Leases,
    private readonly bodies: Bodies,
    private readonly backlog: Backlog,
  ) {}

  async get(queue: Queue, id: string): Promise<Message> {
    const slot = this.backlog.locate(queue, id);
    const describe = this.describe(slot, Number.POSITIVE_INFINITY);
    const [body] = await this.bodies.load([slot], { withFailures: true });
    // It may have been acked during the read.
    this.backlog.locate(queue, id);
    if (body instanceof Refusal) throw body;
    return describe(body);
  }

  async list(
    queue: Queue,
    { key, state, limit, after }: Omit<ListMessagesRequest, "queue">,
  ): Promise<ListMessagesResponse> {
    const { ids, scheduler } = this.core;
    checkRange("limit", limit, 0, LONGEST_PAGE);
    if (state !== "" && !Object.values(STATE_NAMES).includes(state))
      throw invalid("state must be pending, delayed or leased");
    if (after !== "" && ids.parse(after) === -1) throw invalid("after must be the `next` of an earlier page");
    const matches = (slot: number): boolean => {
      const name = STATE_NAMES[scheduler.slots.state(slot)];
      return name !== undefined && (state === "" || name === state);
    };
    const selection = { queue, key, matches };
    const size = limit || DEFAULT_PAGE;
    const sequences = await this.backlog.select(
      selection,
      ids.parse(after),
      Number.POSITIVE_INFINITY,
      size + 1,
    );

    const slots: number[] = [];
    let taken = 0;
    for (let bytes = 0; taken < Math.min(size, sequences.length) && bytes < PAGE_BYTES; taken++) {
      const slot = scheduler.slots.find(sequences[taken]);
      if (!this.backlog.includes(selection, slot)) continue;
      slots.push(slot);
      bytes += this.messages.size.get(slot) + PREVIEW_BYTES * 8;
    }
    const describers = slots.map((slot) => this.describe(slot, PREVIEW_BYTES));
    const listed = slots.map((slot) => scheduler.slots.sequence.get(slot));
    const bodies = await this.bodies.load(slots, { withFailures: true });
    return {
      // A damaged message is listed with the reason, so that it can be found and deleted.
      messages: bodies.flatMap((body, i) =>
        scheduler.slots.find(listed[i]) === 0 ? [] : [describers[i](body)],
      ),
      next: taken < sequences.length ? ids.format(sequences[taken - 1]) : "",
    };
  }

  /** Notes what memory knows now, since the slot may be gone when the body arrives. */
  private describe(slot: number, payloadBytes: number): (body: Body | Refusal) => Message {
    const { ids, pacer, scheduler } = this.core;
    const { messages } = this;
    pacer.readClocks();
    const { flow, throttleKeys, priority } = scheduler.slots.lane(slot);
    const id = ids.format(scheduler.slots.sequence.get(slot));
    const state = STATE_NAMES[scheduler.slots.state(slot)] ?? "pending";
    const metadata = {
      fairnessKey: flow.key,
      weight: flow.weight,
      throttleKeys: [...throttleKeys],
      attemptCount: messages.attempts.get(slot),
      queueId: messages.queueOf(slot).name,
      priority,
      cost: 1 + scheduler.slots.extraCost.get(slot),
    };
    const timestamps = {
      enqueuedAt: timestamp(messages.enqueuedAtMs.get(slot)),
      leasedAt: optionalTimestamp(pacer.toWall(this.leases.of(slot)?.startedAtMs ?? 0)),
      dueAt: optionalTimestamp(state === "delayed" ? pacer.toWall(messages.delays.atMs.get(slot)) : 0),
      expiresAt: optionalTimestamp(pacer.toWall(messages.expiries.atMs.get(slot))),
    };
    return (body) => {
      const { record, failure } =
        body instanceof Refusal ? { record: undefined, failure: { error: body.message, atMs: 0 } } : body;
      const payload = record ? payloadOf(record) : Buffer.alloc(0);
      return {
        id,
        state,
        headers: Object.entries(record ? headersOf(record) : {}).map(([key, value]) => ({ key, value })),
        payload: payload.subarray(0, Math.min(payload.length, payloadBytes)),
        payloadSize: payload.length,
        metadata: { ...metadata, lastError: failure?.error ?? "" },
        timestamps: { ...timestamps, failedAt: optionalTimestamp(failure?.atMs) },
      };
    };
  }
}
