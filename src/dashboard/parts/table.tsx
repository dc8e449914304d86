import type { ComponentChildren, VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { amount } from "../format.js";
import { Button } from "./layout.js";

export const PAGE_ROWS = 20;

export interface Column<Row> {
  title: string;
  cell: (row: Row) => ComponentChildren;
  /** `number` aligns right; `actions` also hides the title; `minor` goes on a narrow screen. */
  look?: "number" | "number minor" | "minor" | "actions";
}

export function Table<Row>({
  columns,
  rows,
  rowKey,
}: {
  columns: Column<Row>[];
  rows: Row[];
  rowKey: (row: Row) => string;
}): VNode {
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
            <tr key={rowKey(row)}>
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
export function PagedTable<Row>(props: Parameters<typeof Table<Row>>[0]): VNode {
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
