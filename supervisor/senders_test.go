package supervisor

import "testing"

func TestALineOfASenderThatHasGoneFollowsItsSignature(t *testing.T) {
	t.Parallel()
	var known signatures
	known.note(signatureOf(0, []byte("cron[7]: started")), "timer")
	known.note(signatureOf(0, []byte("sshd[8]: listening")), "ssh")
	known.note(signatureOf(0, []byte("logger: one")), "a")
	known.note(signatureOf(0, []byte("logger: two")), "b")
	known.note(signatureOf(0, []byte("no name")), "a")
	for line, want := range map[string]string{
		"CRON[55]: (root) CMD":     "timer",
		"sshd-session[56]: closed": "ssh",
		"logger: three":            stranger,
		"no name":                  stranger,
		"other[57]: new":           stranger,
	} {
		if got := known.guess(signatureOf(0, []byte(line))); got != want {
			t.Errorf("%q goes to %s, want %s", line, got, want)
		}
	}
	if got := known.guess(signatureOf(1000, []byte("sshd[9]: forged"))); got != stranger {
		t.Errorf("another user's line goes to %s", got)
	}
}
