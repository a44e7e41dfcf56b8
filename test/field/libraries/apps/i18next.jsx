// The language is detected, and the page is suspended until its translations have loaded.
// Shows: 6 kettles in stock
import i18next from 'i18next'
import LanguageDetector from 'i18next-browser-languagedetector'
import Backend from 'i18next-http-backend'
import { Suspense } from 'react'
import { initReactI18next, useTranslation } from 'react-i18next'
import { mount } from '../shop-react.jsx'

i18next.on('languageChanged', language => { document.documentElement.lang = language })
i18next.use(Backend).use(LanguageDetector).use(initReactI18next)
  .init({ supportedLngs: ['en', 'de'], fallbackLng: 'de', backend: { loadPath: '/locales/{{lng}}.json' } })

function Kettles () {
  const { t } = useTranslation()
  return <><link rel='alternate' hrefLang='de' href='/de/shop/kettles' /><h1>{t('title')}</h1><p>{t('stock', { count: 6 })}</p></>
}
mount(<Suspense fallback='Loading'><Kettles /></Suspense>)
