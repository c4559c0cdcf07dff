package cluster

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestEachAddressOfANameIsASeedAndANameWithoutOneIsKept(t *testing.T) {
	lookup := func(_ context.Context, host string) ([]string, error) {
		if host == "peers" {
			return []string{"::1", "127.0.0.2", "127.0.0.1"}, nil
		}
		return nil, errors.New("no such host")
	}
	assert.Equal(t,
		[]string{"tcp://127.0.0.1:6000", "tcp://127.0.0.2:6000", "tcp://[::1]:6000", "tcp://later:7000"},
		resolve(t.Context(), lookup, []string{"tcp://peers:6000", "tcp://later:7000"}))
}

func TestTheSeedsOfANameAreBounded(t *testing.T) {
	lookup := func(context.Context, string) (addresses []string, _ error) {
		for i := range 2 * maxSeeds {
			addresses = append(addresses, fmt.Sprint("127.0.0.", i+1))
		}
		return addresses, nil
	}
	assert.Len(t, resolve(t.Context(), lookup, []string{"tcp://peers:6000"}), maxSeeds)
}
