// Package editors runs halinit-lsp in a real editor, set up as docs/reference/editors.md says.
package editors

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

func TestNeovim(t *testing.T) {
	t.Parallel()
	nvim := testkit.NeedTool(t, "nvim", "neovim")
	page, err := os.ReadFile(filepath.Join(testkit.Module(t), "docs", "reference", "editors.md"))
	testkit.Must(t, err)
	_, setup, _ := strings.Cut(string(page), "```lua\n")
	setup, _, _ = strings.Cut(setup, "```")
	home := testkit.Files{"init.lua": setup}.Tree(t)
	dir := testkit.Files{
		"web.rc":   "service web /bin/web\n",
		"boot.rc":  "on   boot\r\n  write /𝄞 é surplus\r\n  start wbe\r\n",
		"peer.hcl": "service \"peer\" {\n  command = \"/bin/peer\"\n  after   = [\"web\"]\n}\n",
	}.Tree(t)
	session, err := filepath.Abs("testdata/session.lua")
	testkit.Must(t, err)

	cmd := exec.CommandContext(t.Context(), nvim, "--headless", "-n", "-i", "NONE", "-u", home+"/init.lua", "-S", session)
	cmd.Dir = dir
	cmd.Env = []string{"HOME=" + home, "LANG=C.UTF-8", "PATH=" + filepath.Dir(testkit.Program(t, "./cmd/halinit-lsp"))}
	result := testkit.Run(t, cmd)
	if result.Status != 0 {
		t.Fatalf("%+v", result)
	}
	testkit.Contains(t, result.Stdout,
		"problems: boot.rc argument-count surplus, boot.rc unknown-service wbe\n",
		"fixed:   start web\n",
		"definition: web in service web /bin/web\n",
		"completion: radio\n",
		"user USER", "Run as this user",
		"definition of web: web:1:1\n", "references of web: tour:1:8 web:1:1\n",
		"definition of shop: tour:3:11\n", "references of shop: tour:3:11 tour:6:17 tour:12:16\n",
		"definition of opening: tour:5:4\n", "references of opening: tour:5:4 tour:8:13\n",
		"definition of shop: tour:9:13\n", "references of shop: tour:5:24 tour:9:13 tour:11:29\n",
		"definition of tour: tour:2:9\n", "references of tour: tour:2:9 tour:10:11\n",
		"outline: [File] import web.rc, [Class] tour, [Property] class", "first token: 0 0 6\n", "problems: tour.rc android-value web.rc\n")
	for name, want := range map[string]string{
		"web.rc":   "service front /bin/web\n    user radio\n",
		"boot.rc":  "on boot\r\n    write /𝄞 é\r\n    start front\r\n",
		"peer.hcl": "service \"peer\" {\n  command = \"/bin/peer\"\n  after   = [\"front\"]\n}\n",
	} {
		if got, err := os.ReadFile(filepath.Join(dir, name)); string(got) != want {
			t.Errorf("%s holds %q, %v; want %q", name, got, err, want)
		}
	}
}
