"use strict";
// Takes one curve out of a packet that packing.py wrote.

const LEAST_EXPONENT = -300;

async function unpack(base64, which) {
  const binary = atob(base64);
  const packed = new Uint8Array(binary.length).map((_, at) => binary.charCodeAt(at));
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  let at = bytes.indexOf(0) + 1;
  const [curves, layout] = JSON.parse(new TextDecoder().decode(bytes.subarray(0, at - 1)));
  const [curve, sum] = [curves[which], (counts) => counts.reduce((a, b) => a + b, 0)];
  for (const [table, counts, columns] of layout) {
    const [total, first] = [sum(counts), sum(counts.slice(0, which))];
    curve[table] = new Map();
    for (const [name, digits, significant, order, planes] of columns) {
      const codes = integers(bytes.subarray(at, (at += total * planes)), total, planes, order);
      const own = codes.subarray(first, first + counts[which]);
      const values = Array.from(own, (code) => number(code, digits, significant));
      curve[table].set(name, Object.assign(values, { digits, significant }));
    }
  }
  return curve;
}

function integers(bytes, total, planes, order) {
  const codes = new Float64Array(total).map((_, row) => {
    let folded = 0;
    for (let plane = planes - 1; plane >= 0; plane--) {
      folded = 256 * folded + bytes[plane * total + row];
    }
    return folded % 2 ? -(folded + 1) / 2 : folded / 2;
  });
  for (let pass = 0; pass < order; pass++) {
    for (let row = 1; row < total; row++) codes[row] += codes[row - 1];
  }
  return codes;
}

function number(code, digits, significant) {
  if (code === 0) return NaN;
  if (!significant) return (code > 0 ? code - 1 : code) / 10 ** digits;
  if (code === 1) return 0;
  const lead = 10 ** (digits - 1);
  const exponent = Math.floor((code - 2) / (9 * lead)) + LEAST_EXPONENT;
  return Number(`${((code - 2) % (9 * lead)) + lead}e${exponent - digits + 1}`);
}
