// The tab's real window is tiny, so that little is painted. The page's fills the screen.

const getScreen = getOwnPropertyDescriptor(self, 'screen').get
for (const [name, side] of [['outerWidth', 'width'], ['outerHeight', 'height']]) {
  defineProperty(self, name, { get: () => apply(getScreen, self, [])[side] })
}
