// zone.js, a router with a resolver, and a block deferred until it is in view.
// Shows: Kettle 6
// Scrolled: Free delivery
import 'zone.js'
import '@angular/compiler'
import { HttpClient, provideHttpClient } from '@angular/common/http'
import { Component, inject, provideZoneChangeDetection } from '@angular/core'
import { bootstrapApplication } from '@angular/platform-browser'
import { ActivatedRoute, provideRouter, RouterLink, RouterOutlet } from '@angular/router'
import { addToHead } from '../shop.js'

const Kettles = Component({
  selector: 'shop-kettles',
  imports: [RouterLink],
  styles: 'li { height: 300px }',
  template: `
    <ul>@for (p of products; track p.id) { <li><a [routerLink]="p.url">{{ p.name }}</a></li> }</ul>
    @defer (on viewport) { <p>Free delivery</p> } @placeholder { <p>Loading</p> }`
})(class { products = inject(ActivatedRoute).snapshot.data.products })

const Shop = Component({ selector: '#app', imports: [RouterOutlet], template: '<router-outlet />' })(class {})
const route = { path: 'shop/kettles', title: 'Kettles', component: Kettles, resolve: { products: () => inject(HttpClient).get('/api/products') } }

addToHead('base', { href: '/' })
bootstrapApplication(Shop, { providers: [provideZoneChangeDetection(), provideHttpClient(), provideRouter([route])] })
