// The entry point in a dedicated worker.

watchAll()
defineProperty(self, Symbol.for('pagekiln'), { value: { step } })
