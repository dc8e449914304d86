/**
 * `goto` and `break`, lowered to plain `break`, since lua-in-js's own `goto` leaves the wrong loops.
 * A jump that must leave several loops notes its target in a slot, and each loop on the way passes it on.
 */

export interface JumpTarget {
  readonly id: number;
  /** For a block with labels: each label's segment, and the slot that says at which one to enter. */
  readonly labels?: { segments: ReadonlyMap<string, number>; entrySlot: number };
  isNoted: boolean;
  isCrossed: boolean;
}

export class Jumps {
  private readonly targets: JumpTarget[] = [];

  constructor(private readonly noteSlot: number) {}

  get depth(): number {
    return this.targets.length;
  }

  open(labels?: JumpTarget["labels"]): void {
    this.targets.push({ id: this.targets.length, labels, isNoted: false, isCrossed: false });
  }

  emitBreak(): string {
    const loop = this.targets.findLast((target) => !target.labels) as JumpTarget;
    return loop === this.targets.at(-1) ? "break" : this.emitJump(loop);
  }

  /** luaparse has checked that the label is visible. */
  emitGoto(label: string): string {
    const block = this.targets.findLast((target) =>
      target.labels?.segments.has(label),
    ) as Required<JumpTarget>;
    return `fresh[${block.labels.entrySlot}] = ${block.labels.segments.get(label)} ${this.emitJump(block)}`;
  }

  closeLoop(loop: string): string {
    const target = this.targets.pop() as JumpTarget;
    const note = this.noteSlot;
    const arrive = target.isNoted ? `\nif slot[${note}] == ${target.id} then fresh[${note}] = nil end` : "";
    return loop + arrive + this.passOn(target);
  }

  /** Segment 0 is what comes before the first label. */
  closeBlock(segments: readonly string[]): string {
    const target = this.targets.pop() as Required<JumpTarget>;
    const entry = target.labels.entrySlot;
    return [
      `fresh[${entry}] = 0`,
      "while true do repeat",
      ...segments.map((segment, number) => `if slot[${entry}] <= ${number} then ${segment} end`),
      "until true",
      `if slot[${this.noteSlot}] ~= ${target.id} then break end`,
      `fresh[${this.noteSlot}] = nil end${this.passOn(target)}`,
    ].join("\n");
  }

  private emitJump(target: JumpTarget): string {
    target.isNoted = true;
    for (const crossed of this.targets.slice(target.id + 1)) crossed.isCrossed = true;
    return `fresh[${this.noteSlot}] = ${target.id} break`;
  }

  private passOn(target: JumpTarget): string {
    return target.isCrossed ? `\nif slot[${this.noteSlot}] then break end` : "";
  }
}
