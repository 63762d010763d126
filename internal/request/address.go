package request

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/authzen-pep/authzen-pep/pep"
)

// ip is request.ip. It starts at the connection's address, and goes backwards
// through X-Forwarded-For while the address is that of a trusted proxy, by its
// place or by its network. Earlier entries are the client's own claim, and are never parsed.
func (v *View) ip() (any, bool, error) {
	address := v.request.Source.Unmap().WithZone("")
	if !address.IsValid() {
		return nil, false, nil
	}
	forwarded := v.request.Headers.Get("x-forwarded-for")
	hops, _ := strconv.Atoi(v.request.Extensions[trustedHopsExtension]) // Without it there are none.
	if hops > strings.Count(forwarded, ",")+1 {
		hops = 0 // The request has not come through all of those proxies.
	}
	for rest := forwarded; rest != "" && (hops > 0 || v.settings.trusts(address)); hops-- {
		comma := strings.LastIndexByte(rest, ',')
		entry := strings.Trim(rest[comma+1:], " \t")
		rest = rest[:max(comma, 0)]
		if entry == "" {
			continue
		}
		address = forwardedAddress(entry)
		if !address.IsValid() {
			return nil, false, refuse(pep.BadRequest, "X-Forwarded-For has something other than an address where the client's should be.")
		}
	}
	return address.String(), true, nil
}

func (s *Settings) trusts(address netip.Addr) bool {
	return slices.ContainsFunc(s.trustedProxies, func(network netip.Prefix) bool { return network.Contains(address) })
}

// forwardedAddress reads an address, to which some proxies add a port.
func forwardedAddress(entry string) netip.Addr {
	address, err := netip.ParseAddr(entry)
	if err != nil {
		withPort, _ := netip.ParseAddrPort(entry)
		address = withPort.Addr()
	}
	return address.Unmap().WithZone("")
}
