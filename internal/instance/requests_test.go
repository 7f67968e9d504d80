package instance

import (
	"maps"
	"testing"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/instance/policy"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/testkit"
)

func TestTheOriginKeepsSecretsFromOtherUsers(t *testing.T) {
	t.Parallel()
	config, _, err := rcload.Load(rcload.Options{
		Embedded: "service a /a ${env.A} ${env.UNSET:-}\non property:env.B=1\n log x\n",
		Paths:    []string{"/pipe"}, Kept: map[string][]byte{"/pipe": []byte("# private")},
		Getenv: func(name string) string { return map[string]string{"A": "a", "B": "b", "C": "c"}[name] },
	})
	testkit.Must(t, err)
	var in instance
	in.config.Store(config)
	in.policy.Store(policy.New(config, 0))

	if got := in.origin(peer.Cred{UID: 424242}); !maps.Equal(got.Env, map[string]string{"A": "${env.A}", "B": "${env.B}"}) || got.Kept["/pipe"] != nil {
		t.Errorf("another user gets %+v", got)
	}
	if got := in.origin(peer.Cred{}); !maps.Equal(got.Env, map[string]string{"A": "a", "B": "b"}) || string(got.Kept["/pipe"]) != "# private" {
		t.Errorf("root gets %+v", got)
	}
}
