package zmq

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestParseURLReturnsHostAndPort(t *testing.T) {
	for _, want := range []string{"127.0.0.1:6000", "cache_1.example-a.org:65535", "[::1]:6000", "[fe80::1%eth0]:1", "localhost:0"} {
		got, err := ParseURL("tcp://" + want)
		assert.NoError(t, err)
		assert.Equal(t, want, got)
	}
}

func TestParseURLSaysWhatIsWrongAndShowsTheRightForm(t *testing.T) {
	for url, reason := range map[string]string{
		"":                    "does not begin with tcp://",
		"host:6000":           "does not begin with tcp://",
		"http://host:6000":    "does not begin with tcp://",
		"tcp://host":          "no port",
		"tcp://host:":         "no port",
		"tcp://[::1]":         "no port",
		"tcp://:6000":         "host is missing",
		"tcp://::1:6000":      "needs brackets",
		"tcp://[host]:6000":   "not an IPv6 address",
		"tcp://*:6000":        "neither a name nor an address",
		"tcp://a b:6000":      "neither a name nor an address",
		"tcp://host:65536":    "port is not a number",
		"tcp://host:redis":    "port is not a number",
		"tcp://host:6000/":    "more than a host and a port",
		"tcp://ann@host:6000": "more than a host and a port",
	} {
		_, err := ParseURL(url)
		assert.ErrorContains(t, err, reason, url)
		assert.ErrorContains(t, err, "tcp://host:port", url)
	}
}
