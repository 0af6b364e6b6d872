// The results as Markdown tables and as a chart.

import { KiB, MiB } from './cases.js';

export const sizeName = (size) =>
  size >= MiB ? `${size / MiB} MiB` : size >= KiB ? `${size / KiB} KiB` : `${size} B`;

function pace(nanoseconds, size = 0) {
  if (size >= 4 * KiB) return `${(size / nanoseconds).toFixed(1)} GB/s`;
  if (nanoseconds >= 1e6) return `${(nanoseconds / 1e6).toFixed(1)} ms`;
  return nanoseconds < 1000
    ? `${nanoseconds.toFixed(0)} ns`
    : `${(nanoseconds / 1000).toFixed(1)} µs`;
}

const tableRow = (cells) => `| ${cells.join(' | ')} |`;
const tableHead = (cells) => `${tableRow(cells)}\n${tableRow(cells.map(() => '---'))}`;
export const RATIO_HEAD = tableHead(['Work', 'Ours', 'Peer', 'Its speed', 'Ratio', 'Quartiles']);

export const figures = (title, rows, heading = 'Measured') =>
  ['', tableHead([title, heading]), ...rows.map(tableRow)].join('\n');

export function ratioRow({ name, size, peer, ratio, low, high, oursNs, peerNs }) {
  const spread = `${low.toFixed(2)}–${high.toFixed(2)}`;
  return tableRow([
    name,
    pace(oursNs, size),
    peer,
    pace(peerNs, size),
    `**${ratio.toFixed(2)}**`,
    spread,
  ]);
}

/** A bar for each row's ratio, with a whisker between its quartiles. */
export function chart(rows) {
  const [left, top, pitch, width] = [250, 50, 17, 480];
  const most = Math.ceil(Math.max(...rows.map((row) => row.high)));
  const x = (ratio) => (left + (ratio / most) * width).toFixed(1);
  const bottom = top + rows.length * pitch;
  const grid = Array.from({ length: most + 1 }, (_, ratio) => {
    const line = `<path d="M${x(ratio)} ${top - 4}V${bottom}" stroke="${ratio === 1 ? '#222' : '#ddd'}"/>`;
    return `${line}<text x="${x(ratio)}" y="${top - 9}" text-anchor="middle">${ratio}×</text>`;
  });
  const bars = rows.map(({ name, ratio, low, high }, index) => {
    const y = top + index * pitch + 7;
    return [
      `<text x="${left - 8}" y="${y + 4}" text-anchor="end">${name}</text>`,
      `<path d="M${left} ${y}H${x(ratio)}" stroke-width="11" stroke="${ratio < 1 ? '#e0a458' : '#5b9bd5'}"/>`,
      `<path d="M${x(low)} ${y}H${x(high)}" stroke="#222"/>`,
      `<text x="${x(high)}" dx="6" y="${y + 4}">${ratio.toFixed(2)}</text>`,
    ].join('');
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="780" height="${bottom + 12}" font-family="sans-serif" font-size="12">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    `<text x="${left}" y="20" font-weight="bold">How many times as fast as the fastest peer (longer is better)</text>`,
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
