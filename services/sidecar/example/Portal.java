import static java.nio.charset.StandardCharsets.UTF_8;

import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.URLDecoder;
import java.net.UnixDomainSocketAddress;
import java.nio.channels.Channels;
import java.nio.channels.SocketChannel;
import java.time.Instant;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.ConcurrentHashMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;

/**
 * A portal that hands users off through the sidecar: {@code java Portal.java SOCKET PORT}.
 *
 * <p>Its login is a stand-in that signs everyone in as alice, so it listens on loopback only. It
 * uses the JDK alone; a real portal has its own login, sessions and JSON library.
 */
final class Portal {
    private static final Map<String, Instant> SIGNED_IN = new ConcurrentHashMap<>();
    private static final String STRING = "\"((?:[^\"\\\\]++|\\\\.)*+)\"";
    private static String socket;

    public static void main(String[] arguments) throws IOException {
        socket = arguments[0];
        int port = Integer.parseInt(arguments[1]);
        HttpServer server = HttpServer.create(new InetSocketAddress(InetAddress.getLoopbackAddress(), port), 0);
        server.createContext("/tessera/", Portal::tessera);
        server.createContext("/login", Portal::login);
        server.createContext("/logout", Portal::logout);
        server.start();
    }

    /** Hand-off links, sign-on and re-authentication requests, single logout and metadata. */
    private static void tessera(HttpExchange browser) throws IOException {
        String session = session(browser);
        Instant since = SIGNED_IN.get(session);
        String user = since == null ? "null" : """
            {"id": "alice", "session": %s, "signed_in_at": "%s", "offered": {"name": ["Alice"]}}
            """.formatted(quote(session), since);
        String answer = call("/v1/browser-request", """
            {"method": %s, "target": %s, "headers": %s, "body": %s, "user": %s, "login_path": "/login"}
            """.formatted(quote(browser.getRequestMethod()), quote(browser.getRequestURI().toString()),
                headers(browser), quote(new String(browser.getRequestBody().readNBytes(2 << 20), UTF_8)), user));
        if (answer.contains("\"end_session\":true")) {
            SIGNED_IN.remove(session);
        }
        send(browser, answer);
    }

    /** A real login asks for credentials: always when the query has fresh=1. */
    private static void login(HttpExchange browser) throws IOException {
        String known = session(browser);
        String session = SIGNED_IN.containsKey(known) ? known : UUID.randomUUID().toString();
        SIGNED_IN.put(session, Instant.now());
        String back = URLDecoder.decode(find("return_to=([^&]*)", browser.getRequestURI().toString()), UTF_8);
        browser.getResponseHeaders().add("Set-Cookie", "portal=" + session + "; Path=/; HttpOnly; SameSite=Lax");
        redirect(browser, back.matches("/tessera/[!-~]*") ? back : "/");
    }

    private static void redirect(HttpExchange browser, String path) throws IOException {
        browser.getResponseHeaders().add("Location", path);
        browser.sendResponseHeaders(303, -1);
        browser.close();
    }

    private static void logout(HttpExchange browser) throws IOException {
        String session = session(browser);
        if (session.isEmpty()) {
            redirect(browser, "/");
            return;
        }
        SIGNED_IN.remove(session);
        send(browser, call("/v1/sign-out", "{\"session\": %s, \"then\": \"/\"}".formatted(quote(session))));
    }

    private static String call(String path, String json) throws IOException {
        try (SocketChannel channel = SocketChannel.open(UnixDomainSocketAddress.of(socket))) {
            String head = "POST %s HTTP/1.1\r\nHost: sidecar\r\nConnection: close\r\n"
                + "Content-Type: application/json\r\nContent-Length: %d\r\n\r\n";
            String request = head.formatted(path, json.getBytes(UTF_8).length) + json;
            Channels.newOutputStream(channel).write(request.getBytes(UTF_8));
            String response = new String(Channels.newInputStream(channel).readAllBytes(), UTF_8);
            if (!response.startsWith("HTTP/1.1 200")) {
                throw new IOException(response);
            }
            return response;
        }
    }

    /** Passes the answer's reply to the browser unchanged. */
    private static void send(HttpExchange browser, String answer) throws IOException {
        Matcher header = Pattern.compile("\"name\":" + STRING + ",\"value\":" + STRING).matcher(answer);
        while (header.find()) {
            browser.getResponseHeaders().add(header.group(1), header.group(2).translateEscapes());
        }
        byte[] body = find("\"body\":" + STRING, answer).translateEscapes().getBytes(UTF_8);
        browser.sendResponseHeaders(Integer.parseInt(find("\"status\":(\\d+)", answer)), body.length == 0 ? -1 : body.length);
        browser.getResponseBody().write(body);
        browser.close();
    }

    /** They tell the sidecar a click from a prefetch, an image or a frame. It needs no cookie. */
    private static String headers(HttpExchange browser) {
        return browser.getRequestHeaders().entrySet().stream()
            .filter(header -> !header.getKey().equalsIgnoreCase("Cookie"))
            .map(header -> quote(header.getKey()) + ": " + quote(String.join(", ", header.getValue())))
            .collect(Collectors.joining(", ", "{", "}"));
    }

    private static String session(HttpExchange browser) {
        return find("portal=([\\w-]+)", String.valueOf(browser.getRequestHeaders().getFirst("Cookie")));
    }

    private static String find(String pattern, String text) {
        Matcher found = Pattern.compile(pattern).matcher(text);
        return found.find() ? found.group(1) : "";
    }

    private static String quote(String text) {
        StringBuilder json = new StringBuilder("\"");
        text.chars().forEach(c -> json.append(c < ' ' || c == '"' || c == '\\' ? "\\u%04x".formatted(c) : (char) c));
        return json.append('"').toString();
    }
}
