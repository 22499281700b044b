import { visible } from '../visible-text.js';

/** Markup. Anything else that goes into a page is text. */
export class Html {
  constructor(readonly markup: string) {}
}

export type Content = Html | string | readonly Content[];

function markupOf(content: Content): string {
  if (content instanceof Html) return content.markup;
  if (typeof content !== 'string') return content.map(markupOf).join('');
  return visible(content).replace(/[&<>"']/g, (special) => `&#${special.charCodeAt(0)};`);
}

/** A template whose values are escaped, for an element's content or a quoted attribute. */
export function html(parts: TemplateStringsArray, ...values: readonly Content[]): Html {
  return new Html(parts.reduce((markup, part, index) => markup + markupOf(values[index - 1]) + part));
}
