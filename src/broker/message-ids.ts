const BYTE_HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));
const PREFIX_LENGTH = 21;
const ID_LENGTH = 36;
const DASH_AT = 23;

function hex24(value: number): string {
  return BYTE_HEX[(value >>> 16) & 255] + BYTE_HEX[(value >>> 8) & 255] + BYTE_HEX[value & 255];
}

/** A version 8 UUID's first 21 characters: 66 random bits that tell one store's ids from another's. */
export function newIdPrefix(random: () => number): string {
  return "xxxxxxxx-xxxx-8xxx-yx".replace(/[xy]/g, (mark) =>
    (mark === "x" ? Math.floor(random() * 16) : 8 + Math.floor(random() * 4)).toString(16),
  );
}

/** A message's id is the store's prefix and its sequence number, so finding a message needs no index of ids. */
export class MessageIds {
  private head = "";
  private headValue = -1;

  constructor(private readonly prefix: string) {}

  format(sequence: number): string {
    const high = Math.floor(sequence / 0x1000000);
    if (high !== this.headValue) {
      this.headValue = high;
      this.head = [this.prefix, BYTE_HEX[high >>> 24], "-", hex24(high)].join("");
    }
    return this.head + hex24(sequence - high * 0x1000000);
  }

  /** -1 for anything that is not an id of this store. */
  parse(id: string): number {
    if (id.length !== ID_LENGTH || id[DASH_AT] !== "-") return -1;
    if (!id.startsWith(this.prefix) && !id.toLowerCase().startsWith(this.prefix)) return -1;
    let sequence = 0;
    for (let i = PREFIX_LENGTH; i < ID_LENGTH; i++) {
      if (i === DASH_AT) continue;
      const code = id.charCodeAt(i);
      const letter = code | 0x20;
      if (code >= 48 && code <= 57) sequence = sequence * 16 + (code - 48);
      else if (letter >= 97 && letter <= 102) sequence = sequence * 16 + (letter - 87);
      else return -1;
    }
    return sequence;
  }
}
