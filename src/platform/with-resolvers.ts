// libp2p calls Promise.withResolvers, which Node 20 lacks. Its absence shows as ECONNRESET on dial.
if (typeof Promise.withResolvers !== 'function') {
  Object.defineProperty(Promise, 'withResolvers', {
    configurable: true,
    writable: true,
    value<T>(): PromiseWithResolvers<T> {
      let settle!: Omit<PromiseWithResolvers<T>, 'promise'>
      const promise = new Promise<T>((resolve, reject) => {
        settle = { resolve, reject }
      })
      return { promise, ...settle }
    },
  })
}
