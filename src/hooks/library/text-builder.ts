import type { Meter } from "../runtime/meter.js";

/** Builds a string piece by piece, and stops as soon as it could not fit. */
export class TextBuilder {
  private text = "";

  constructor(private readonly meter: Meter) {}

  add(piece: string): void {
    this.meter.spend(1);
    this.meter.requireRoomFor(this.text.length + piece.length);
    this.text += piece;
  }

  finish(): string {
    return this.meter.newString(this.text);
  }
}
