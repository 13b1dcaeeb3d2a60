import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

export const pagesIn = (root) => [
  'README.md',
  ...readdirSync(join(root, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

const prose = (file) => readFileSync(file, 'utf8').replace(/^```.*?^```/gms, '');

/** The anchor that GitHub and npm give a heading. */
const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .trim()
    .replaceAll(' ', '-');

/** The links of a page to other files, each with the file's path from the root. */
export function linksIn(root, page) {
  return [...prose(join(root, page)).matchAll(/\]\((?!https?:)([^)]+)\)/g)].map(([, link]) => {
    const [file, anchor] = link.split('#');
    return { link, anchor, target: (file ? join(dirname(page), file) : page).replaceAll('\\', '/') };
  });
}

/** The links in the manual whose file or heading does not exist, in a checkout or an installed package. */
export function brokenLinks(root) {
  const exists = ({ target, anchor }) =>
    existsSync(join(root, target)) &&
    (!anchor ||
      prose(join(root, target))
        .match(/^#+ .*/gm)
        .map(anchorOf)
        .includes(anchor));
  return pagesIn(root).flatMap((page) =>
    linksIn(root, page)
      .filter((each) => !exists(each))
      .map(({ link }) => `${page}: ${link}`),
  );
}
