import 'zone.js'
import '@angular/compiler'
import { HttpClient, provideHttpClient } from '@angular/common/http'
import { Component, inject, provideZoneChangeDetection } from '@angular/core'
import { bootstrapApplication } from '@angular/platform-browser'
import { delay } from 'rxjs'

const Shop = Component({
  selector: '#app',
  template: `
    @if (catalogue) {
      <h1>{{ catalogue.title }}</h1>
      <ul>@for (p of catalogue.products; track p.id) { <li><a [href]="'/product/' + p.id">{{ p.name }}</a> <b>{{ p.price }}</b></li> }</ul>
    } @else { <p>Loading</p> }`
})(class {
  constructor () {
    // The delay is a timer, which zone.js must see for the view to change.
    inject(HttpClient).get('/catalogue' + location.pathname).pipe(delay(0)).subscribe(loaded => { this.catalogue = loaded })
  }
})

bootstrapApplication(Shop, { providers: [provideZoneChangeDetection(), provideHttpClient()] })
