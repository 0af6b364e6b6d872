// The ways in which releases of accel-config, and the projects that ship its files, write the same
// machine. Each is brought to the one form that the schema describes.

import { rule } from './config-rules.js';
import { MAX_DEVICES } from './defaults.js';
import { parseJson, readText } from './json-file.js';

export type Members = Record<string, unknown>;

export interface Devices {
  /** Each device, unchecked, with the keys that lead to it in the file. */
  entries: { value: unknown; keys: PropertyKey[] }[];
  /** Whether the name of a queue stands anywhere in the file. */
  mentionsQueue: boolean;
}

/** When `list` is told what to show, it puts lines such as `group id 0:` between its values. */
const HEADING = /^[a-z][a-z\d ]{0,40}:$/gm;
const DEVICE_HEADING = /^device (\w+):$/m;
const VALUE_BEFORE_ANOTHER = /^(?:[\]}]|\[ ?\])(?=\s*[[{])/gm;

const TEMPLATE_NAME = /^(dsa|iax)X$/;
const LISTS = ['groups', 'grouped_workqueues', 'grouped_engines', 'ungrouped workqueues'];
const LIMITS = ['max_transfer_size', 'max_batch_size'];
const HEX_WORDS = ['version', 'gen_cap', 'op_cap'];
const LARGEST_ERRNO = 4095;

export function isObject(value: unknown): value is Members {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function objectsIn(list: unknown): Members[] {
  return Array.isArray(list) ? list.filter(isObject) : [];
}

export function readDevices(path: string): Devices {
  const text = readText(path);
  const json = /^\s*(devices|groups|workqueues|engines):$/m.test(text.slice(0, 80))
    ? devicesUnderHeadings(text)
    : parseJson(text);
  // Asked for one device, accel-config prints a bare object.
  const values: unknown[] = Array.isArray(json) ? json : [json];
  rule(
    values.length <= MAX_DEVICES,
    'the number of devices',
    `must be at most ${MAX_DEVICES}`,
    values.length,
  );
  const devices = objectsIn(values);
  numberTemplates(devices);
  devices.flatMap(withDescendants).forEach(normalise);
  return {
    entries: values.map((value, index) => ({ value, keys: values === json ? [index] : [] })),
    mentionsQueue: /"wq\w+\.\d+"/i.test(text),
  };
}

/** The members of all the arrays in a stretch of text. */
function valuesIn(text: string): unknown[] {
  const joined = text.replace(HEADING, '').replace(VALUE_BEFORE_ANOTHER, '$&,');
  return (parseJson(`[${joined}]`) as unknown[]).flat();
}

function devicesUnderHeadings(text: string): unknown[] {
  const [start, ...sections] = text.split(DEVICE_HEADING);
  const devices = valuesIn(start!);
  for (let at = 0; at < sections.length && devices.length <= MAX_DEVICES; at += 2) {
    const members = objectsIn(valuesIn(sections[at + 1]!));
    const named = (kind: string): Members[] =>
      members.filter(({ dev }) => typeof dev === 'string' && dev.startsWith(kind));
    devices.push({
      dev: sections[at],
      groups: named('group'),
      'ungrouped workqueues': named('wq'),
    });
  }
  return devices;
}

/** A device, its groups, and the queues and engines of both. */
function withDescendants(device: Members): Members[] {
  const childrenOf = (parent: Members): Members[] => LISTS.flatMap((key) => objectsIn(parent[key]));
  const children = childrenOf(device);
  return [device, ...children, ...children.flatMap(childrenOf)];
}

/** A template has X for its device's number. Each gets the lowest that is free, DSA devices first. */
function numberTemplates(devices: Members[]): void {
  const nameOf = ({ dev }: Members): string => (typeof dev === 'string' ? dev : '');
  const taken = new Set(devices.map((device) => nameOf(device).slice('dsa'.length)));
  const templates = devices
    .filter((device) => TEMPLATE_NAME.test(nameOf(device)))
    .toSorted((a, b) => Number(nameOf(a) > nameOf(b)) - Number(nameOf(a) < nameOf(b)));
  let number = 0;
  for (const template of templates) {
    while (taken.has(String(number))) number++;
    for (const entry of withDescendants(template)) {
      for (const key of ['dev', 'name'])
        if (typeof entry[key] === 'string') entry[key] = entry[key].replaceAll('X', String(number));
    }
    number++;
  }
}

function normalise(entry: Members): void {
  if (typeof entry.name !== 'string') delete entry.name;
  if (typeof entry.type === 'string') entry.type = entry.type.trim();
  for (const [key, value] of Object.entries(entry)) {
    if (typeof value !== 'number' || !Number.isInteger(value)) continue;
    // For a file that the kernel lacks, accel-config prints the negated error, signed or not.
    const isErrno = (value < 0 && value >= -LARGEST_ERRNO) || value === 2 ** 64;
    if (isErrno && (key === 'numa_node' || key === 'group_id')) entry[key] = -1;
    else if (isErrno || (value === 0 && LIMITS.includes(key))) delete entry[key];
    else if (value === -(2 ** 31) && LIMITS.includes(key)) entry[key] = 2 ** 31;
    else if (value >= 0 && HEX_WORDS.includes(key)) entry[key] = `0x${value.toString(16)}`;
  }
}
