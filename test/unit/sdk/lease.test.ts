import { expect, test } from "vitest";
import type { Connection } from "../../../clients/typescript/src/connection.js";
import { Lease, LeaseBook } from "../../../clients/typescript/src/lease.js";
import type { Link } from "../../../clients/typescript/src/link.js";

test("the book keeps every live lease and the latest ended ones, and forgets the rest", () => {
  const book = new LeaseBook();
  const add = (id: string, expiresAt: number) =>
    book.add(new Lease("q", id, 1, 1000, expiresAt, { open: true } as Connection, {} as Link, book));
  add("live", Number.POSITIVE_INFINITY);
  for (let i = 0; i < 100_000; i++) add(`${i}`, 0);
  const known = ["live", "0", "50000", "90000", "99999"].filter((id) => book.find("q", id));
  expect(known).toEqual(["live", "90000", "99999"]);
  expect(book.find("q.dlq", "live")).toBeUndefined();
});
