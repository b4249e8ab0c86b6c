"use strict";
// What the script of every page starts with.
const data = JSON.parse(document.getElementById("data").textContent);
const escaped = (text) => text.replace(/[&<>$%]/g, (character) => `&#${character.charCodeAt(0)};`);

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}
