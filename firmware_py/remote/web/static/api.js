// Calls to the server, with the secret if it asks for one.

import { $ } from "./show.js";

const PATIENCE = 4000; // ms

export class Refusal extends Error {}

async function call(path, options = {}) {
  const secret = localStorage.getItem("secret");
  const headers = { ...options.headers, ...(secret && { Authorization: `Bearer ${secret}` }) };
  let response;
  try {
    response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE), ...options, headers });
  } catch {
    throw new Error("the dashboard's server does not answer");
  }
  if (response.status === 401 && !$("sign-in").open) $("sign-in").showModal();
  if (!response.ok) throw new Refusal((await response.json()).error);
  return response;
}

export const get = async (path, patience = PATIENCE) =>
  (await call(path, { signal: AbortSignal.timeout(patience) })).json();

export async function send(path, fields) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(fields) };
  try {
    return await (await call(path, options)).json();
  } catch (error) {
    throw error instanceof Refusal ? error : new Error("no answer: the command may not have arrived");
  }
}

// A command, after which the page looks at everything again.
export const post = (path, fields = {}) =>
  send(path, fields).finally(() => document.dispatchEvent(new Event("commanded")));

export async function download(path, name) {
  const href = URL.createObjectURL(await (await call(path, { signal: null })).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

export async function signIn(secret) {
  localStorage.setItem("secret", secret.trim());
  try {
    await get("api/status");
  } catch {
    localStorage.removeItem("secret");
    throw new Error("that secret was not accepted");
  }
}
