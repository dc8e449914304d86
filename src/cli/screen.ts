import { emitKeypressEvents, type Key } from "node:readline";
import { printable } from "../text/printable.js";
import { width } from "./output.js";

export interface Line {
  text: string;
  style?: keyof typeof STYLES;
}

const CSI = "\u001b[";
const STYLES = { heading: `${CSI}1m`, selected: `${CSI}7m`, hint: `${CSI}2m` };
/** The alternate screen, with no cursor and no wrapping. */
const ENTER = `${CSI}?1049h${CSI}?25l${CSI}?7l`;
const LEAVE = `${CSI}?7h${CSI}?25h${CSI}?1049l`;

export function clipped(text: string, columns: number): string {
  const safe = printable(text);
  if (width(safe) <= columns) return safe;
  let kept = "";
  for (const character of safe) {
    if (width(kept + character) >= columns) break;
    kept += character;
  }
  return `${kept}…`;
}

/** The whole terminal, from `open` until `close` or the end of the process. */
export class Screen {
  constructor(
    private readonly onKey: (key: Key) => void,
    private readonly onResize: () => void,
  ) {}

  static get available(): boolean {
    return Boolean(process.stdin.isTTY && process.stdout.isTTY) && process.env.TERM !== "dumb";
  }

  get size(): { rows: number; columns: number } {
    return { rows: process.stdout.rows || 24, columns: process.stdout.columns || 80 };
  }

  open(): void {
    emitKeypressEvents(process.stdin);
    process.stdin.setRawMode(true).on("keypress", this.pressed).resume();
    process.stdout.on("resize", this.onResize).write(ENTER);
    process.on("exit", this.close);
  }

  readonly close = (): void => {
    process.off("exit", this.close);
    process.stdout.off("resize", this.onResize).write(LEAVE);
    process.stdin.off("keypress", this.pressed).setRawMode(false).pause();
  };

  /** Line by line, since clearing the screen would flicker. */
  draw(lines: readonly Line[]): void {
    const { rows, columns } = this.size;
    let frame = "";
    for (let row = 0; row < rows; row++) {
      const { text = "", style } = lines[row] ?? {};
      frame += `${CSI}${row + 1};1H${CSI}2K${style ? STYLES[style] : ""}${clipped(text, columns)}${CSI}0m`;
    }
    process.stdout.write(frame);
  }

  private readonly pressed = (_text: string | undefined, key: Key): void => {
    if (!(key.ctrl && key.name === "z")) this.onKey(key);
    else if (process.platform !== "win32") this.suspend();
  };

  /** Raw mode keeps the terminal from doing this itself. */
  private suspend(): void {
    this.close();
    process.kill(process.pid, "SIGTSTP");
    this.open();
    this.onResize();
  }
}
