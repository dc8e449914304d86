import type { ComponentChildren, VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { amount } from "../format.js";
import { Button } from "./layout.js";

export const PAGE_ROWS = 20;
/** A pointer that has rested for longer was left there, and is not about to click. */
const AIMING_MS = 10_000;

export interface Column<Row> {
  title: string;
  cell: (row: Row) => ComponentChildren;
  /** `number` aligns right; `actions` also hides the title; `minor` goes on a narrow screen. */
  look?: "number" | "number minor" | "minor" | "actions";
}

interface TableProps<Row> {
  columns: Column<Row>[];
  rows: Row[];
  rowKey: (row: Row) => string;
}

export function Table<Row>({
  columns,
  rows,
  rowKey,
  outdated,
}: TableProps<Row> & { outdated?: Set<Row> }): VNode {
  return (
    <div class="table">
      <table>
        <thead>
          <tr>
            {columns.map(({ title, look }) => (
              <th key={title} scope="col" class={look}>
                <span class="title">{title}</span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={rowKey(row)} class={outdated?.has(row) ? "outdated" : undefined}>
              {columns.map(({ title, look, cell }) => (
                <td key={title} class={look}>
                  {cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

/**
 * For rows whose order changes by itself. They hold their places while someone aims at one, so that a click
 * cannot land on its neighbour. One that has left the page meanwhile is dimmed.
 */
export function RankedTable<Row>(props: TableProps<Row>): VNode {
  const { rows, rowKey } = props;
  const box = useRef<HTMLDivElement>(null);
  const aimedUntilMs = useRef(0);
  const shown = useRef(rows);
  const held = performance.now() < aimedUntilMs.current || box.current?.querySelector(":focus-visible");
  // A Map keeps each key at the place where it was first set.
  const places = new Map([...(held ? shown.current : []), ...rows].map((row) => [rowKey(row), row]));
  shown.current = [...places.values()].slice(0, PAGE_ROWS);
  const aimFor = (ms: number) => (): void => {
    aimedUntilMs.current = performance.now() + ms;
  };
  return (
    <div ref={box} onPointerMove={aimFor(AIMING_MS)} onPointerLeave={aimFor(0)}>
      <Table
        {...props}
        rows={shown.current}
        outdated={new Set(shown.current.filter((row) => !rows.includes(row)))}
      />
    </div>
  );
}

/** With neither way to go, there is no pager. */
export function Pager({
  previous,
  next,
  children,
}: {
  previous?: () => void;
  next?: () => void;
  children: string;
}): VNode | null {
  if (!previous && !next) return null;
  return (
    <footer>
      <span class="note">{children}</span>
      <div class="row">
        <Button disabled={!previous} onClick={() => previous?.()}>
          Previous
        </Button>
        <Button disabled={!next} onClick={() => next?.()}>
          Next
        </Button>
      </div>
    </footer>
  );
}

/** The offset of a page of `total` rows, and the pager that moves it. */
export function usePaging(total: number): [offset: number, pager: VNode] {
  const [chosen, choose] = useState(0);
  // The list may shrink under the page.
  const offset = Math.min(chosen, Math.max(0, Math.ceil(total / PAGE_ROWS) - 1) * PAGE_ROWS);
  useEffect(() => choose(offset), [offset]);
  const end = Math.min(total, offset + PAGE_ROWS);
  const previous = offset > 0 ? () => choose(offset - PAGE_ROWS) : undefined;
  const next = end < total ? () => choose(end) : undefined;
  const pager = (
    <Pager
      previous={previous}
      next={next}
    >{`${amount(offset + 1)}–${amount(end)} of ${amount(total)}`}</Pager>
  );
  return [offset, pager];
}

/** For rows that are all at hand. */
export function PagedTable<Row>(props: TableProps<Row>): VNode {
  const [offset, pager] = usePaging(props.rows.length);
  return (
    <>
      <Table {...props} rows={props.rows.slice(offset, offset + PAGE_ROWS)} />
      {pager}
    </>
  );
}

export function Filter({ label, onChange }: { label: string; onChange: (text: string) => void }): VNode {
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      spellcheck={false}
      onInput={(event) => onChange(event.currentTarget.value)}
    />
  );
}
