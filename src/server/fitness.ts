import type { StoredCatalog } from "../broker/catalog.js";
import { Cipher } from "../broker/cipher.js";
import { Unfit } from "../broker/recovery.js";
import { keysInUse } from "../broker/topics/topics.js";
import type { StoredBacklogs } from "../store/backlogs.js";
import { ENVELOPE_BYTES } from "../wire/limits.js";
import type { Settings } from "./settings.js";

/** Throws what a broker with these settings would on loading this state. */
export function checkFit(settings: Settings, catalog: StoredCatalog, backlogs: StoredBacklogs): void {
  const cipher = new Cipher(settings.encryptionKeys);
  const tails = new Map(catalog.all("log-tail"));
  for (const [name, topic] of catalog.all("topic")) {
    for (const { keyId } of keysInUse(topic, tails.get(String(topic.id))?.first ?? 0))
      cipher.require(keyId, `the topic ${name}`);
  }
  for (const [name, { id, cipherKeyId }] of catalog.all("queue")) {
    if (cipherKeyId) cipher.require(cipherKeyId, `the queue ${name}`);
    const backlog = backlogs.get(id);
    if (!backlog) continue;
    const message = `a message in the queue ${name}`;
    for (const keyId of backlog.cipherKeyIds) cipher.require(keyId, message);
    const frameBytes = backlog.largestBytes + ENVELOPE_BYTES;
    if (frameBytes > settings.fibp.maxFrameBytes)
      throw new Unfit(`${message} needs a max_frame_size of ${frameBytes} or more to be delivered`);
  }
}
