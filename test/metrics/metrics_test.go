// Package metrics_test holds "halinit metrics" to Prometheus's own tools.
package metrics_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

const rc = `
service metrics halinit metrics --listen 127.0.0.1:0
service job /bin/sh -c "exit 7"
    oneshot
    disabled
service lazy /bin/true
    interface a.b@1.0::IC default
    disabled
`

// boot returns an instance that serves its own metrics, and their address.
func boot(t *testing.T) (*testkit.Instance, string) {
	t.Helper()
	in := testkit.Boot(t, testkit.Setup{RC: rc})
	in.WaitOutput("/metrics\n")
	return in, regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(in.Stdout.String())
}

func fetch(t *testing.T, method, address string) (status int, body string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+address, nil)
	testkit.Must(t, err)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	testkit.Must(t, err)
	return response.StatusCode, string(data)
}

func TestServesTheTruth(t *testing.T) {
	t.Parallel()
	in, address := boot(t)
	for range 100 { // Idle connections keep nobody out.
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
		testkit.Must(t, err)
		defer conn.Close()
	}
	for _, c := range []struct {
		method, path string
		want         int
	}{{"GET", "/healthz", 200}, {"HEAD", "/metrics?a=b", 200}, {"GET", "/", 404}, {"DELETE", "/metrics", 405}} {
		if status, body := fetch(t, c.method, address+c.path); status != c.want {
			t.Errorf("%s %s: %d %s", c.method, c.path, status, body)
		}
	}

	in.Try("start", "job")
	in.WaitProp("init.svc.job", "stopped")
	status, body := fetch(t, "GET", address+"/healthz")
	if testkit.Contains(t, body, "job"); status != http.StatusServiceUnavailable {
		t.Errorf("/healthz says %d after a failed job", status)
	}
	_, body = fetch(t, "GET", address+"/metrics")
	testkit.Contains(t, body, "\nhalinit_healthy 0\n",
		`halinit_service_up{service="metrics"} 1`, `halinit_service_ready{service="metrics"} 1`, `halinit_service_up{service="job"} 0`,
		`halinit_service_last_exit_status{service="job"} 7`, `halinit_service_memory_bytes{service="metrics"} `,
		`halinit_service_cpu_seconds_total{service="metrics"} `, `halinit_hal_registered{hal="a.b@1.0::IC/default",service="lazy"} 0`,
		`IServiceManager/default",service=""} 1`)
	in.Do("restart", "metrics")
	testkit.Contains(t, in.Do("metrics"), `halinit_service_restarts_total{service="metrics"} 1`, `halinit_service_last_exit_status{service="metrics"} 0`)
}

func TestPrometheusTakesIt(t *testing.T) {
	t.Parallel()
	promtool, prometheus := testkit.NeedTool(t, "promtool", "prometheus"), testkit.NeedTool(t, "prometheus", "prometheus")
	in, address := boot(t)
	check := exec.CommandContext(t.Context(), promtool, "check", "metrics")
	check.Stdin = strings.NewReader(in.Try("metrics").Stdout)
	if result := testkit.Run(t, check); result != (testkit.Result{}) {
		t.Errorf("promtool: %+v", result)
	}

	free, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	testkit.Must(t, free.Close())
	config := fmt.Sprintf("scrape_configs: [{job_name: halinit, scrape_interval: 1s, static_configs: [{targets: [%q]}]}]", address)
	server := exec.CommandContext(t.Context(), prometheus, "--config.file=config", "--storage.tsdb.path=data", "--web.listen-address="+free.Addr().String())
	server.Dir = testkit.Files{"config": config}.Tree(t)
	testkit.Must(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() })
	testkit.Eventually(t, "Prometheus to have scraped", func() bool {
		_, body := fetch(t, "GET", free.Addr().String()+"/api/v1/query?query="+url.QueryEscape(`halinit_service_up == 1`))
		return strings.Contains(body, `"service":"metrics"`)
	})
}
