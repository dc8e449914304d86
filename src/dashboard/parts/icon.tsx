import type { VNode } from "preact";

const PATHS = {
  logo: "M7 7.5h10M7 12h7M7 16.5h3",
  screen: "M4 5h16v11H4zM9 20h6M12 16v4",
  sun: "M12 8a4 4 0 1 0 0 8a4 4 0 0 0 0-8M12 3v1M12 20v1M3 12h1M20 12h1M5.6 5.6l.8.8M17.6 17.6l.8.8M5.6 18.4l.8-.8M17.6 6.4l.8-.8",
  moon: "M20 14A8.2 8.2 0 1 1 10 4a6.8 6.8 0 0 0 10 10z",
  pause: "M9 6v12M15 6v12",
  play: "M8 5.5v13L18 12z",
  plus: "M12 6v12M6 12h12",
  close: "M7 7l10 10M17 7L7 17",
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class={`icon icon-${name}`} viewBox="0 0 24 24" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
