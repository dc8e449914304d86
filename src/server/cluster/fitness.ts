import { StoredCatalog } from "../../broker/catalog.js";
import { Cipher } from "../../broker/cipher.js";
import { Unfit } from "../../broker/recovery.js";
import { keysInUse } from "../../broker/topics/topics.js";
import { type Client, shardSchema } from "../../store/postgres/connect.js";
import { messagePages, readCatalog } from "../../store/postgres/loading.js";
import { readEntries } from "../../store/segment.js";
import { ENVELOPE_BYTES } from "../../wire/limits.js";
import type { Settings } from "../settings.js";

/** Throws what loading the shard with these settings would, so that a standby fails at its start and not at a failover. */
export async function checkFitToLead(client: Client, shard: string, settings: Settings): Promise<void> {
  const schema = shardSchema(shard);
  const cipher = new Cipher(settings.encryptionKeys);
  const catalog = new StoredCatalog(await readCatalog(client, schema));
  const tails = new Map(catalog.all("log-tail"));
  for (const [name, topic] of catalog.all("topic")) {
    for (const { keyId } of keysInUse(topic, tails.get(String(topic.id))?.first ?? 0))
      cipher.require(keyId, `the topic ${name}`);
  }
  const queues = new Map<number, string>();
  for (const [name, { id, cipherKeyId }] of catalog.all("queue")) {
    if (cipherKeyId) cipher.require(cipherKeyId, `the queue ${name}`);
    queues.set(id, `a message in the queue ${name}`);
  }
  for await (const { segments, states } of messagePages(client, schema)) {
    const movedTo = new Map(states.map(({ sequence, queueId }) => [sequence, queueId]));
    for (const { id, live, entries } of segments) {
      readEntries(id, live, entries, ({ sequence, queueId, cipherKeyId, size }) => {
        const message = queues.get(movedTo.get(sequence) ?? queueId);
        if (message === undefined) return;
        if (cipherKeyId !== 0) cipher.require(cipherKeyId, message);
        if (size + ENVELOPE_BYTES > settings.fibp.maxFrameBytes)
          throw new Unfit(
            `${message} needs a max_frame_size of ${size + ENVELOPE_BYTES} or more to be delivered`,
          );
      });
    }
  }
}
