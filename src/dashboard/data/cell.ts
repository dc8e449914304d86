import { useLayoutEffect, useState } from "preact/hooks";

/** A value that lives outside the component tree. */
export class Cell<Value> {
  private readonly listeners = new Set<() => void>();

  constructor(private current: Value) {}

  get value(): Value {
    return this.current;
  }

  set(value: Value): void {
    if (value === this.current) return;
    this.current = value;
    for (const listener of [...this.listeners]) listener();
  }

  /** Returns the way to stop listening. */
  listen(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }
}

export function useCell<Value>(cell: Cell<Value>): Value {
  const [, setSeen] = useState(() => cell.value);
  useLayoutEffect(() => {
    const update = (): void => setSeen(() => cell.value);
    update();
    return cell.listen(update);
  }, [cell]);
  return cell.value;
}

/** A cell that survives a reload, where the browser allows storage. Empty text is not stored. */
export function storedCell(area: "localStorage" | "sessionStorage", name: string): Cell<string> {
  const cell = new Cell("");
  try {
    const storage = window[area];
    cell.set(storage.getItem(name) ?? "");
    cell.listen(() => (cell.value ? storage.setItem(name, cell.value) : storage.removeItem(name)));
  } catch {
    // Storage is blocked, so the value lasts until the page closes.
  }
  return cell;
}
