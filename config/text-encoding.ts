export type TextEncoding = 'utf8' | 'utf16le' | 'utf16be' | 'utf32';

/** How many bytes `detectEncoding` wants, if the text has so many. */
export const ENCODING_HEAD_BYTES = 4;

/** For JSON text. Without a byte-order mark, a wide encoding shows in the zeros of the first character, which is ASCII. */
export function detectEncoding([first, second, third, fourth]: Uint8Array): TextEncoding {
  const isLittleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  if (isLittleEndian) return third === 0 && fourth === 0 ? 'utf32' : 'utf16le';
  if (first === 0 && second === 0) return 'utf32';
  return first === 0 || (first === 0xfe && second === 0xff) ? 'utf16be' : 'utf8';
}

export const UTF32_PROBLEM = 'found UTF-32 or binary data; save the file as UTF-8';
export const CUT_UTF16_PROBLEM = 'the UTF-16 text ends in the middle of a character; save the file as UTF-8';
export const CODE_PAGE_PROBLEM =
  'found bytes that are neither UTF-8 nor UTF-16, as from a legacy code page such as Windows-1252; save the file as UTF-8';
