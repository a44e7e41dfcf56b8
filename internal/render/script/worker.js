// The entry point in a dedicated worker.

watchAll()
defineProperty(self, '__pagekiln', { value: { step } })
