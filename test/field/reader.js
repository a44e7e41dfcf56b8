// createReader runs in the browser, on a live page or on a snapshot. It changes
// nothing but scroll positions, and shares no code with the renderer. The selectors say which
// text is the main content, and which is around it.
export function createReader ({ main = 'body', surroundings = ':not(*)' }) {
  const FORMULA = 'math, .katex, mjx-container' // which Markdown holds as TeX
  const EVERYWHERE = { left: 0, top: -Infinity, right: Infinity, bottom: Infinity }
  const screen = () => ({ left: 0, top: 0, right: innerWidth, bottom: innerHeight })
  const overlap = (a, b) => ({
    left: Math.max(a.left, b.left), top: Math.max(a.top, b.top), right: Math.min(a.right, b.right), bottom: Math.min(a.bottom, b.bottom)
  })
  const hasArea = box => box.right - box.left > 2 && box.bottom - box.top > 2
  const tidy = text => text.replace(/\s+/g, ' ').trim()
  const scrolls = overflow => overflow === 'auto' || overflow === 'scroll'

  // children lists what is displayed in an element, through shadow roots and slots.
  function children (element) {
    if (element.localName === 'details' && !element.open) return [...element.querySelectorAll(':scope > summary')]
    const assigned = element.assignedNodes?.() ?? []
    return [...assigned.length ? assigned : (element.shadowRoot ?? element).childNodes]
  }

  function fieldText (element) {
    if (element.localName === 'select') return [...element.selectedOptions].map(option => option.label).join()
    return /^(checkbox|radio)$/.test(element.type) ? `checked: ${element.checked}` : element.value
  }

  // clipsWithin gives the areas in which an element's content, and its absolutely positioned content, can be seen.
  function clipsWithin (element, style, outer) {
    if (style.display === 'contents' || element === document.documentElement || element === document.body) return outer
    const box = element.getBoundingClientRect()
    let clip = { fixed: screen(), absolute: outer.absoluteClip }[style.position] ?? outer.clip
    if (element.matches(':modal, :popover-open')) clip = screen()
    if (style.display !== 'inline' && style.overflowX !== 'visible') clip = overlap(clip, { ...EVERYWHERE, left: box.left, right: box.right })
    if (style.display !== 'inline' && style.overflowY !== 'visible') clip = overlap(clip, { ...EVERYWHERE, top: box.top, bottom: box.bottom })
    if (hasArea(clip) && scrolls(style.overflowY)) clip = { ...clip, top: -Infinity, bottom: Infinity }
    const contains = style.position !== 'static' || style.transform !== 'none'
    return { clip, absoluteClip: contains ? clip : outer.absoluteClip }
  }

  // survey finds every text, field and image that can be seen, and the elements that scroll.
  function survey () {
    const items = []
    const scrollers = [document.scrollingElement]
    const add = (node, kind, value, boxes, around) => {
      const box = [...boxes].map(each => overlap(each, around.clip)).find(hasArea)
      if (!box || !value || !around.visible) return
      items.push({
        node,
        kind,
        value: around.opacity < 0.95 ? `${value} (opacity ${around.opacity.toFixed(1)})` : value,
        link: around.link,
        prose: node.nodeType === Node.TEXT_NODE && !around.formula && { text: value, part: around.part },
        place: `${Math.round(box.left)},${Math.round(box.top)}`,
        depth: box.top + around.scrolled,
        onScreen: hasArea(overlap(box, screen()))
      })
    }

    // Neighbouring text nodes count as one, since a parser makes them one.
    let run = []
    const endRun = () => {
      const boxes = run.flatMap(({ node }) => {
        const range = document.createRange()
        range.selectNodeContents(node)
        return [...range.getClientRects()]
      })
      if (run.length) add(run[0].node, 'text', tidy(run.map(({ node }) => node.data).join('')), boxes, run[0].around)
      run = []
    }

    const visit = (element, outer) => {
      const style = getComputedStyle(element)
      if (style.display === 'none') return
      const opacity = (element.matches(':modal, :popover-open') ? 1 : outer.opacity) * (style.display === 'contents' ? 1 : style.opacity)
      const around = {
        ...outer,
        ...clipsWithin(element, style, outer),
        opacity,
        part: element.matches(surroundings) ? 'surroundings' : outer.part ?? (element.matches(main) ? 'main' : undefined),
        formula: outer.formula || element.matches(FORMULA),
        visible: style.visibility === 'visible' && opacity > 0.05,
        link: element.matches('a[href]') ? new URL(element.getAttribute('href'), document.baseURI).href : outer.link
      }
      const inline = style.display === 'contents'
      if (!inline) endRun()
      if (element.matches('input, textarea, select')) return add(element, 'text', `[${fieldText(element)}]`, element.getClientRects(), around)
      if (element.localName === 'img') {
        const source = element.naturalWidth ? element.currentSrc.slice(0, 100) : 'not loaded'
        return add(element, 'images', `${source} "${element.alt}"`, element.getClientRects(), around)
      }
      const background = style.backgroundImage.match(/url\("(http.*?)"\)/)
      if (background) add(element, 'images', background[1], element.getClientRects(), around)
      if (style.position === 'fixed') around.scrolled = -Infinity // it never leaves the screen, so it counts as at the top
      if (scrolls(style.overflowY) && element.scrollHeight > element.clientHeight && element !== document.scrollingElement) {
        scrollers.push(element)
        around.scrolled = Math.max(around.scrolled, 0) + element.scrollTop
      }
      for (const node of style.contentVisibility === 'hidden' ? [] : children(element)) {
        if (node.nodeType === Node.TEXT_NODE) run.push({ node, around })
        if (node.nodeType === Node.ELEMENT_NODE) visit(node, around)
      }
      if (!inline) endRun()
    }
    visit(document.documentElement, { clip: EVERYWHERE, absoluteClip: EVERYWHERE, opacity: 1, scrolled: scrollY })
    return { items, scrollers }
  }

  function headTags () {
    const all = selectors => [...document.head.querySelectorAll(selectors)]
    return [
      `lang: ${document.documentElement.lang}`,
      ...all('title').map(title => `title: ${tidy(title.text)}`),
      ...all('meta[name]:not([name^=prerender-]), meta[property]').map(meta => `${meta.name || meta.getAttribute('property')}: ${meta.content}`),
      ...all('link[rel=canonical], link[rel=alternate]').map(link => tidy(`${link.rel} ${link.hreflang}: ${link.href}`)),
      ...all('script[type="application/ld+json"]').map(data => `JSON-LD: ${JSON.stringify(JSON.parse(data.text))}`)
    ]
  }

  // The top of the page counts as it was on arrival, whatever a carousel does later. The rest
  // counts as it was when it came on screen, since some libraries hide it again afterwards.
  const isAtTop = item => item.depth < innerHeight * 0.75
  const top = new Map()
  const below = new Map()
  let head, declaredStatus

  return {
    glance () {
      const { items } = survey()
      return {
        text: items.map(item => item.value).join(' '),
        layout: items.map(item => item.place).join(' '),
        animating: document.getAnimations().some(each => each.playState === 'running' && each.effect.getComputedTiming().endTime < 3000)
      }
    },

    arrive () {
      head = headTags()
      declaredStatus = Number(document.querySelector('meta[name=prerender-status-code]')?.content)
      for (const item of survey().items.filter(isAtTop)) top.set(item.node, item)
      this.note()
    },

    note () {
      for (const item of survey().items) if (item.onScreen && !isAtTop(item) && !top.has(item.node)) below.set(item.node, item)
    },

    // scroll moves on by most of a screen, and tells whether anything moved.
    scroll () {
      return survey().scrollers.some(scroller => {
        const before = scroller.scrollTop
        scroller.scrollBy({ top: scroller.clientHeight * 0.7, behavior: 'instant' })
        return scroller.scrollTop > before
      })
    },

    result () {
      for (const item of survey().items) if (!isAtTop(item) && !top.has(item.node)) below.set(item.node, item)
      const items = [...top.values(), ...[...below.values()].filter(item => item.node.isConnected)]
      const values = kind => items.filter(item => item.kind === kind).map(item => item.value)
      const links = [...new Set(items.map(item => item.link).filter(Boolean))]
      const prose = items.map(item => item.prose).filter(Boolean)
      return { head, text: values('text'), images: values('images'), links, prose, ...declaredStatus && { status: declaredStatus } }
    }
  }
}
