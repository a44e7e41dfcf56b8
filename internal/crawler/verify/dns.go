package verify

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"
)

const (
	lookupTimeout = 8 * time.Second // for all the queries about one address
	queryTimeout  = 2 * time.Second
	maxNames      = 4 // that are looked up forward for one address
)

// confirmedNames returns the names of addr that lie in a crawler's domain and lead back to it.
// With an error there may be further ones.
//
// It does not use net.Resolver, which takes a line in /etc/hosts for the whole answer,
// and says "no such host" without asking where nsswitch.conf does not list DNS.
func confirmedNames(ctx context.Context, settings *dnsSettings, addr netip.Addr) (confirmed []string, failure error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	servers := []string{settings.resolver}
	if settings.resolver == "" {
		servers = systemServers("/etc/resolv.conf")
	}
	reverse, err := dns.ReverseAddr(addr.String())
	if err != nil {
		return nil, err
	}
	pointers, err := query(ctx, servers, reverse, dns.TypePTR)
	if err != nil {
		return nil, err
	}
	forward := dns.TypeAAAA
	if addr.Is4() {
		forward = dns.TypeA
	}
	for _, name := range first(namesIn(pointers, settings.domains), maxNames) {
		records, err := query(ctx, servers, name+".", forward)
		failure = errors.Join(failure, err)
		if slices.ContainsFunc(records, func(r dns.RR) bool { return addressOf(r) == addr }) {
			confirmed = append(confirmed, name)
		}
	}
	return confirmed, failure
}

func namesIn(records []dns.RR, domains []string) (names []string) {
	for _, record := range records {
		if pointer, ok := record.(*dns.PTR); ok {
			names = append(names, strings.ToLower(strings.TrimSuffix(pointer.Ptr, ".")))
		}
	}
	return slices.DeleteFunc(names, func(name string) bool { return !inDomains(name, domains) })
}

func addressOf(record dns.RR) (addr netip.Addr) {
	switch r := record.(type) {
	case *dns.A:
		addr, _ = netip.AddrFromSlice(r.A)
	case *dns.AAAA:
		addr, _ = netip.AddrFromSlice(r.AAAA)
	}
	return addr.Unmap()
}

// systemServers returns the servers of a resolv.conf. If it names none, that is this machine, as for the C library.
func systemServers(path string) (servers []string) {
	conf, err := dns.ClientConfigFromFile(path)
	if err != nil || len(conf.Servers) == 0 {
		return []string{"127.0.0.1:53"}
	}
	for _, host := range conf.Servers {
		servers = append(servers, net.JoinHostPort(host, conf.Port))
	}
	return servers
}

// query asks each server in turn, twice over. A name that does not exist gives no records and no error.
func query(ctx context.Context, servers []string, name string, recordType uint16) (records []dns.RR, err error) {
	for _, server := range slices.Repeat(servers, 2) {
		question := new(dns.Msg).SetQuestion(name, recordType)
		var reply *dns.Msg
		reply, err = exchange(ctx, "udp", server, question)
		if reply != nil && reply.Truncated {
			reply, err = exchange(ctx, "tcp", server, question)
		}
		switch {
		case err != nil:
		case reply.Rcode == dns.RcodeNameError:
			return nil, nil
		case reply.Rcode != dns.RcodeSuccess:
			err = fmt.Errorf("%s answered %s", server, dns.RcodeToString[reply.Rcode])
		case len(reply.Answer) == 0 && !reply.Authoritative && !reply.RecursionAvailable:
			err = fmt.Errorf("%s does not resolve names for us", server) // it only refers to other servers
		default:
			return reply.Answer, nil
		}
	}
	return nil, fmt.Errorf("looking up %s: %w", name, err)
}

func exchange(ctx context.Context, network, server string, question *dns.Msg) (*dns.Msg, error) {
	client := dns.Client{Net: network, Timeout: queryTimeout}
	conn, err := client.DialContext(ctx, server)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	stop := context.AfterFunc(ctx, func() { conn.Close() }) // the client heeds only a context's deadline
	defer stop()
	reply, _, err := client.ExchangeWithConnContext(ctx, question, conn)
	return reply, err
}
