package mesh

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// ClusterID returns the identity of the cluster that has the given sorted founders.
func ClusterID(founders []string) string {
	sum := sha256.Sum256([]byte(strings.Join(founders, "\n")))
	return hex.EncodeToString(sum[:8])
}

// greet checks the first message of a link, and returns the peer that sent it.
// Peers that differ in the founders, replicas or lease would count majorities
// and leases differently, and could then each elect a sourcer.
func (m *Mesh) greet(env wire.Envelope) (slots.Peer, *wire.Hello, error) {
	theirs, ok := env.Message.(*wire.Hello)
	if !ok {
		return 0, nil, errors.New("the link did not open with a hello: clients must use the API port, not the peer port")
	}
	ours := &m.cfg.Hello
	number, listed := slices.BinarySearch(ours.Founders, env.Sender)

	var err error
	switch {
	case theirs.Version != ours.Version:
		err = fmt.Errorf("it speaks version %d of the peer protocol and this peer version %d: upgrade the older one",
			theirs.Version, ours.Version)
	case theirs.Cluster != ours.Cluster:
		err = fmt.Errorf("its founders are %q and this peer's are %q: give every founder the same --peers",
			strings.Join(theirs.Founders, ","), strings.Join(ours.Founders, ","))
	case !listed || slots.Peer(number) == m.cfg.Self:
		err = fmt.Errorf("it calls itself %q, which is not another founder: give each founder its own --url from --peers", env.Sender)
	case theirs.ID == ours.ID:
		err = fmt.Errorf("it has this peer's id %q: give each peer its own --id and its own --data", ours.ID)
	case theirs.Lease != ours.Lease:
		err = fmt.Errorf("its lease is %v and this peer's is %v: give every peer the same --lease", theirs.Lease, ours.Lease)
	case theirs.Replicas != ours.Replicas:
		err = fmt.Errorf("it keeps %d replicas and this peer %d: give every founder the same --replicas",
			theirs.Replicas, ours.Replicas)
	case theirs.MaxValue != ours.MaxValue:
		err = fmt.Errorf("its largest value is %d bytes and this peer's %d: give every peer the same --max-value",
			theirs.MaxValue, ours.MaxValue)
	default:
		err = m.cfg.Admit()
	}
	return slots.Peer(number), theirs, err
}
