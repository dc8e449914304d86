import { randomBytes } from "node:crypto";
import type { Outgoing } from "../systems/system.js";

export const SERIAL_BYTES = 4;

export function serialOf(payload: Uint8Array): number {
  return payload[0] | (payload[1] << 8) | (payload[2] << 16) | (payload[3] << 24);
}

/** One producer's messages. It reuses their payloads, so that making them costs next to nothing. */
export class Batch {
  private readonly payloads: Buffer[];

  constructor(size: number, payloadBytes: number) {
    this.payloads = Array.from({ length: size }, () =>
      Buffer.from(randomBytes(payloadBytes).toString("base64").slice(0, payloadBytes)),
    );
  }

  messages(firstSerial: number, count: number, tenantOf: (serial: number) => string): Outgoing[] {
    return this.payloads.slice(0, count).map((payload, index) => {
      const serial = firstSerial + index;
      payload.writeInt32LE(serial);
      return { serial, tenant: tenantOf(serial), payload };
    });
  }
}
