package cluster

import "github.com/leasecache/leasecache/peer/internal/roster"

// SelfIn returns this peer's entry in a roster, or nil if that does not name its disk.
func (c *Cluster) SelfIn(r *roster.Roster) *roster.Member {
	return r.Find(func(m *roster.Member) bool { return m.Disk == c.profile.Disk })
}

// InReach reports whether another member answers now. It takes no lock.
func (c *Cluster) InReach(m *roster.Member) bool {
	remote := c.cfg.Mesh.Remote(m.Number)
	return remote != nil && (m.Disk == 0 || remote.Hello.Disk == m.Disk)
}
