"use strict";
// Shared by the scripts of all pages.
const data = JSON.parse(document.getElementById("data").textContent);
const escaped = (text) => text.replace(/[&<>$%]/g, (character) => `&#${character.charCodeAt(0)};`);

// Wrap text into lines of at most `longest` characters. Very long text loses its middle, since its end says "minimise" or "maximise".
function wrapped(text, longest, most) {
  const flat = text.replace(/\s+/g, " "), n = Math.floor(longest);
  const lines = flat.match(new RegExp(`.{1,${n}}$|.{1,${n}} |.{${n}}`, "gu")) ?? [""];
  return lines.length > most ? [...lines.slice(0, most - 1), `…${[...flat].slice(1 - n).join("")}`] : lines;
}
const cut = (text, longest) => (text.length > longest ? `${text.slice(0, longest - 1)}…` : text);
const axisTitle = (text, longest) => ({ text: wrapped(text, longest, 3).map(escaped).join("<br>"), standoff: 10 });
// Ticks are written in full up to a million, so that 2000 never reads 0.2e+4.
const NUMBERS = { exponentformat: "e", minexponent: 6, separatethousands: false };
const KNEE = { size: 17, symbol: "circle-open", color: "#d9480f", line: { width: 2 } };

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}
