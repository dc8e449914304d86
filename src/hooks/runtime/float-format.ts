/** C's `%f`, `%e`, `%g` and `%a` for finite numbers without a sign. JavaScript's own round ties the other way. */

const bits = new DataView(new ArrayBuffer(8));

/** The value is exactly `mantissa × 2^exponent`. */
function decompose(value: number): { mantissa: bigint; exponent: number } {
  bits.setFloat64(0, value);
  const biasedExponent = (bits.getUint16(0) >> 4) & 0x7ff;
  const fraction = BigInt.asUintN(52, bits.getBigUint64(0));
  if (biasedExponent === 0) return { mantissa: fraction, exponent: -1074 };
  return { mantissa: fraction | (1n << 52n), exponent: biasedExponent - 1075 };
}

function divideToEven(dividend: bigint, divisor: bigint): bigint {
  const quotient = dividend / divisor;
  const twiceRemainder = (dividend % divisor) * 2n;
  const roundsUp = twiceRemainder > divisor || (twiceRemainder === divisor && quotient % 2n === 1n);
  return roundsUp ? quotient + 1n : quotient;
}

/** The digits of `value × 10^power`, rounded to a whole number. */
function scaledDigits(value: number, power: number): string {
  if (value === 0) return "0";
  const { mantissa, exponent } = decompose(value);
  const dividend = (mantissa << BigInt(Math.max(exponent, 0))) * 10n ** BigInt(Math.max(power, 0));
  const divisor = (1n << BigInt(Math.max(-exponent, 0))) * 10n ** BigInt(Math.max(-power, 0));
  return divideToEven(dividend, divisor).toString();
}

function withPoint(whole: string, fraction: string, keepsPoint: boolean): string {
  return fraction !== "" || keepsPoint ? `${whole}.${fraction}` : whole;
}

/** The exponent once rounded. A tie only carries into it from a 9, which rounds up under either rule. */
function decimalExponent(value: number, precision: number): number {
  const text = value.toExponential(precision);
  return Number(text.slice(text.indexOf("e") + 1));
}

/** What any of these functions costs, which grows with the size of the exponent. */
export function floatFormatSteps(value: number, precision: number): number {
  return 50 + precision * 2 + (value === 0 ? 0 : Math.abs(Math.log2(Math.abs(value))) / 3);
}

export function formatFixed(value: number, precision: number, keepsPoint: boolean): string {
  const digits = scaledDigits(value, precision).padStart(precision + 1, "0");
  const pointAt = digits.length - precision;
  return withPoint(digits.slice(0, pointAt), digits.slice(pointAt), keepsPoint);
}

export function formatExponential(value: number, precision: number, keepsPoint: boolean): string {
  const exponent = decimalExponent(value, precision);
  const digits = scaledDigits(value, precision - exponent).padStart(precision + 1, "0");
  const suffix = `e${exponent < 0 ? "-" : "+"}${String(Math.abs(exponent)).padStart(2, "0")}`;
  return withPoint(digits.slice(0, 1), digits.slice(1), keepsPoint) + suffix;
}

export function formatGeneral(value: number, precision: number, keepsZeros: boolean): string {
  const fractionDigits = Math.max(precision - 1, 0);
  const exponent = decimalExponent(value, fractionDigits);
  const text =
    exponent < -4 || exponent > fractionDigits
      ? formatExponential(value, fractionDigits, keepsZeros)
      : formatFixed(value, fractionDigits - exponent, keepsZeros);
  return keepsZeros || !text.includes(".") ? text : text.replace(/\.?0*(e|$)/, "$1");
}

/** Without the leading `0x`, since padding goes between the two. */
export function formatHexadecimal(value: number, precision: number | undefined, keepsPoint: boolean): string {
  const { mantissa, exponent } = decompose(value);
  const keptDigits = Math.min(precision ?? 13, 13);
  const rounded = divideToEven(mantissa, 1n << BigInt((13 - keptDigits) * 4));
  const digits = rounded.toString(16).padStart(keptDigits + 1, "0");
  const fraction =
    precision === undefined ? digits.slice(1).replace(/0+$/, "") : digits.slice(1).padEnd(precision, "0");
  const power = value === 0 ? 0 : exponent + 52;
  return `${withPoint(digits.slice(0, 1), fraction, keepsPoint)}p${power < 0 ? "" : "+"}${power}`;
}
