// Loaded when first needed. Naming the two keeps the library's other hashes out of the bundle.
export { argon2id, bcrypt } from 'hash-wasm';
