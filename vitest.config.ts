import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    // Bounds on a hang, not measures of speed.
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
