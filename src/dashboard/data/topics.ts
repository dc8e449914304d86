import type { TopicInfo } from "../../wire/proto.generated.js";
import { api } from "./api.js";
import { RATE_SPAN_MS } from "./traffic.js";

interface Sample {
  atMs: number;
  published: number;
}

export interface TopicTraffic extends TopicInfo {
  /** Records a second. Unknown until the second reading. */
  publishRate: number | undefined;
  samples: Sample[];
}

function advance(before: Sample[], info: TopicInfo, atMs: number): TopicTraffic {
  const { published } = info.counters;
  const last = before.at(-1);
  // Counters start again with the broker, or with a topic made anew.
  const earlier = last && last.published <= published ? before : [];
  const samples = earlier.filter((sample) => sample === last || sample.atMs >= atMs - RATE_SPAN_MS);
  const [first] = samples;
  const publishRate = first && (1000 * (published - first.published)) / (atMs - first.atMs);
  return { ...info, publishRate, samples: [...samples, { atMs, published }] };
}

/** Each call lists the topics, with their rates since earlier calls. */
export function topicsReader(): () => Promise<TopicTraffic[]> {
  let samples = new Map<string, Sample[]>();
  return async () => {
    const listed = (await api.listTopics()).topics;
    const topics = listed.map((info) => advance(samples.get(info.name) ?? [], info, performance.now()));
    samples = new Map(topics.map((topic) => [topic.name, topic.samples]));
    return topics;
  };
}
