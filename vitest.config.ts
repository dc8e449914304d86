import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

/** The end-to-end files that can tell the stores apart. `npm run test:postgres` runs the others as well. */
const ON_BOTH_STORES = process.env.TEST_ALL_ON_POSTGRES
  ? "*"
  : "{crash,fibp11,fixtures,http-topics,sdk-consume}";

export default defineConfig({
  test: {
    // Bounds on a hang, not measures of speed.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Much of a test's time is spent waiting for another process.
    maxWorkers: Math.min(availableParallelism() + 1, 8),
    projects: [
      {
        extends: true,
        test: { name: "sqlite", include: ["test/**/*.test.ts"], exclude: ["test/postgres/**"] },
      },
      {
        extends: true,
        test: {
          name: "postgres",
          include: ["test/postgres/*.test.ts", `test/e2e/${ON_BOTH_STORES}.test.ts`],
          // It is about SQLite's files.
          exclude: ["test/e2e/stored-data.test.ts"],
          env: { TEST_STORE: "postgres" },
          globalSetup: "test/support/postgres-run.ts",
          setupFiles: "test/support/postgres-skip.ts",
        },
      },
    ],
  },
});
