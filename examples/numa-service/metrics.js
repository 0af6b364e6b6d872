// A platform's statistics in Prometheus's text format.

const QUEUE_METRICS = [
  ['bytes_total', 'Bytes that the queue worked through.', (queue) => queue.bytes],
  ['remote_bytes_total', 'Bytes whose data lay on another node.', (queue) => queue.remoteBytes],
  ['descriptors_total', 'Descriptors that the queue answered.', (queue) => queue.descriptors],
  ['refusals_total', 'Times that the queue was full.', (queue) => queue.refusals],
  ['faults_total', 'Operations that stopped at a page fault.', (queue) => queue.faults],
  ['errors_total', 'Answers that were errors.', (queue) => queue.errors],
  ['busy_seconds_total', 'Time in which the queue had work.', (queue) => queue.busyMs / 1000],
  ['in_flight', 'Descriptors that are not answered yet.', (queue) => queue.inFlight],
  ['healthy', 'Whether the queue is in use.', (queue) => Number(queue.healthy)],
];

const quoted = (value) => `"${String(value).replaceAll(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`;

/** One metric, from pairs of labels and a value. A value of `null` is not known, and is left out. */
function family(name, help, samples) {
  const lines = samples
    .filter(([, value]) => value !== null)
    .map(([labels, value]) => {
      const pairs = Object.entries(labels).map(([label, text]) => `${label}=${quoted(text)}`);
      return `${name}{${pairs.join(',')}} ${value}\n`;
    });
  const type = name.endsWith('_total') ? 'counter' : 'gauge';
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join('')}`;
}

export function renderMetrics(platform) {
  const { queues, fallbacks } = platform.stats();
  const usable = platform.queues.flatMap(({ name, device, numaId, usable: isUsable }, index) =>
    isUsable ? [{ labels: { queue: name, device, node: numaId }, stats: queues[index] }] : [],
  );
  const ofQueues = QUEUE_METRICS.map(([name, help, read]) =>
    family(
      `dml_queue_${name}`,
      help,
      usable.map(({ labels, stats }) => [labels, read(stats)]),
    ),
  );
  const byReason = Object.entries(fallbacks).map(([reason, bytes]) => [{ reason }, bytes]);
  return ofQueues.join('') + family('dml_cpu_bytes_total', 'Bytes that the CPU did.', byReason);
}
