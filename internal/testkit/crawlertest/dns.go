package crawlertest

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"

	"github.com/miekg/dns"
)

// DNS is a resolver that knows only the records it is given, and answers NXDOMAIN for other names.
type DNS struct {
	Addr    string // host:port, for UDP and TCP
	servers []*dns.Server

	mu      sync.Mutex
	records map[string][]dns.RR // by name, in lower case
	rcodes  map[uint16]int      // by type of query
	held    chan struct{}       // answers wait until it is closed; nil if they do not
	queries int
}

// NewDNS starts a resolver. Like httptest, it panics if it cannot listen.
func NewDNS() *DNS {
	d := &DNS{records: map[string][]dns.RR{}}
	packets, streams := listenTwice()
	d.Addr = streams.Addr().String()
	d.servers = []*dns.Server{{PacketConn: packets}, {Listener: streams}}
	for _, server := range d.servers {
		started := make(chan struct{})
		server.Handler, server.NotifyStartedFunc = dns.HandlerFunc(d.answer), func() { close(started) }
		go func() { _ = server.ActivateAndServe() }()
		<-started
	}
	return d
}

// listenTwice finds a port that is free for both UDP and TCP.
func listenTwice() (net.PacketConn, net.Listener) {
	for tries := 1; ; tries++ {
		streams, err := net.Listen("tcp", "127.0.0.1:0")
		if err == nil {
			var packets net.PacketConn
			packets, err = net.ListenPacket("udp", streams.Addr().String())
			if err == nil {
				return packets, streams
			}
			streams.Close()
		}
		if tries == 20 {
			panic(fmt.Sprintf("crawlertest: cannot listen for DNS: %v", err))
		}
	}
}

// Add gives an address a name that leads back to it, as a real crawler's does.
func (d *DNS) Add(addr, name string) {
	d.AddReverse(addr, name)
	d.AddForward(name, addr)
}

// AddReverse gives an address a name, as whoever owns the address can.
func (d *DNS) AddReverse(addr, name string) {
	reverse, _ := dns.ReverseAddr(netip.MustParseAddr(addr).String())
	d.add(&dns.PTR{Hdr: header(reverse, dns.TypePTR), Ptr: dns.Fqdn(name)})
}

// AddForward gives a name an address.
func (d *DNS) AddForward(name, addr string) {
	if ip := netip.MustParseAddr(addr); ip.Is4() {
		d.add(&dns.A{Hdr: header(name, dns.TypeA), A: ip.AsSlice()})
	} else {
		d.add(&dns.AAAA{Hdr: header(name, dns.TypeAAAA), AAAA: ip.AsSlice()})
	}
}

func header(name string, recordType uint16) dns.RR_Header {
	return dns.RR_Header{Name: dns.CanonicalName(name), Rrtype: recordType, Class: dns.ClassINET, Ttl: 60}
}

func (d *DNS) add(record dns.RR) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.records[record.Header().Name] = append(d.records[record.Header().Name], record)
}

// Fail answers with a code such as dns.RcodeServerFailure from now on: to queries of
// the given types, or to all. Fail(dns.RcodeSuccess) ends that.
func (d *DNS) Fail(rcode int, types ...uint16) {
	if len(types) == 0 {
		types = []uint16{dns.TypePTR, dns.TypeA, dns.TypeAAAA}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.rcodes = map[uint16]int{}
	for _, t := range types {
		d.rcodes[t] = rcode
	}
}

// Hold makes the resolver slow: it answers nothing until Release.
func (d *DNS) Hold() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.held == nil {
		d.held = make(chan struct{})
	}
}

// Release sends the answers that Hold kept back.
func (d *DNS) Release() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.held != nil {
		close(d.held)
		d.held = nil
	}
}

// Queries counts the queries so far.
func (d *DNS) Queries() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.queries
}

// Close stops the resolver.
func (d *DNS) Close() {
	d.Release()
	for _, server := range d.servers {
		_ = server.Shutdown()
	}
}

func (d *DNS) answer(w dns.ResponseWriter, query *dns.Msg) {
	question, reply := query.Question[0], new(dns.Msg).SetReply(query)
	reply.RecursionAvailable = true
	d.mu.Lock()
	d.queries++
	records, held := d.records[strings.ToLower(question.Name)], d.held
	reply.Rcode = d.rcodes[question.Qtype]
	d.mu.Unlock()
	if held != nil {
		<-held
	}
	if reply.Rcode == dns.RcodeSuccess && records == nil {
		reply.Rcode = dns.RcodeNameError
	}
	for _, record := range records {
		if reply.Rcode == dns.RcodeSuccess && record.Header().Rrtype == question.Qtype {
			reply.Answer = append(reply.Answer, dns.Copy(record))
		}
	}
	if w.LocalAddr().Network() == "udp" {
		reply.Truncate(dns.MinMsgSize)
	}
	_ = w.WriteMsg(reply)
}
