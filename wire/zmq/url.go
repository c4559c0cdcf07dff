package zmq

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"unicode"
)

// ParseURL returns the host:port of a URL of the form tcp://host:port, with an
// IPv6 host in brackets. Port 0, which asks a listener to pick one, is allowed.
func ParseURL(url string) (hostport string, err error) {
	bad := func(reason string) (string, error) {
		return "", fmt.Errorf("invalid URL %q: %s; write tcp://host:port, as in tcp://127.0.0.1:6000 or tcp://[::1]:6000", url, reason)
	}
	hostport, ok := strings.CutPrefix(url, "tcp://")
	if !ok {
		return bad("it does not begin with tcp://")
	}
	if strings.ContainsAny(hostport, "/?#@") {
		return bad("it has more than a host and a port")
	}
	bracketed := strings.HasPrefix(hostport, "[")
	if !bracketed && strings.Count(hostport, ":") > 1 {
		return bad("an IPv6 host needs brackets")
	}
	host, port, err := net.SplitHostPort(hostport)
	switch {
	case err != nil || port == "":
		return bad("no port follows the host")
	case host == "":
		return bad("the host is missing")
	case bracketed && !isIPv6(host):
		return bad("the host in brackets is not an IPv6 address")
	case !bracketed && strings.ContainsFunc(host, foreignToHostName):
		return bad("the host is neither a name nor an address")
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return bad("the port is not a number from 0 to 65535")
	}
	return hostport, nil
}

func isIPv6(host string) bool {
	addr, err := netip.ParseAddr(host)
	return err == nil && addr.Is6()
}

func foreignToHostName(r rune) bool {
	return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune(".-_", r)
}
